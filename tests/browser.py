"""Starts the page and drives it in headless Chromium. The benchmark of the page uses this too."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

NAMES = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@contextlib.contextmanager
def served(*flags, **environment):
    """The address of a page on a free port."""
    command = [
        sys.executable,
        Path(__file__).parent.parent / "run.py",
        "app",
        "--port=0",
        "--no-open",
    ]
    with subprocess.Popen(
        [*command, *flags], stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as server:
        try:
            yield server.stdout.readline().split()[4].rstrip(".")
        finally:
            server.kill()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser.new_context(viewport={"width": 1440, "height": 860})
        browser.close()


class Tab:
    def __init__(self, context, address):
        self.page, self.errors, self.requests = context.new_page(), [], []
        self.page.set_default_timeout(60_000)
        self.page.on("console", lambda note: note.type == "error" and self.errors.append(note.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda socket: self.requests.append(socket.url))
        self.page.goto(address)
        self.shows("t = 0")

    @property
    def time(self):
        return float(self.page.inner_text("[data-panel=particles] b").removeprefix("t = "))

    @property
    def picture(self):
        return self.page.inner_html("[data-panel=density] svg")

    @property
    def ticks(self):
        return self.page.evaluate(
            "[...document.querySelectorAll('.tick')].map(tick => tick.outerHTML)"
        )

    def shows(self, text):
        self.page.get_by_text(text, exact=True).first.wait_for()

    def passes(self, t):
        clock = "document.querySelector('[data-panel=particles] b')?.textContent.slice(4)"
        self.page.wait_for_function(f"Number({clock}) >= {t}")

    def press(self, name):
        self.page.get_by_role("button", name=name).click()

    def type(self, name, text):
        field = self.page.get_by_label(name, exact=True)
        for _ in range(5):  # the answer to the last change may redraw the field before the Enter
            field.fill(text)
            field.press("Enter")
            self.page.wait_for_timeout(700)
            if field.input_value() == text:
                return

    def pick(self, control, option):
        self.page.locator(".v-select", has_text=control).click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def upload(self, name, content):
        file = {"name": name, "mimeType": "text/csv", "buffer": content}
        self.page.set_input_files("input[type=file]", file)

    def download(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        return download.value.path()
