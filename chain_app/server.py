"""Serves the page from this machine alone."""

import os
import socket
import threading
import warnings
import webbrowser
from importlib import metadata
from typing import NoReturn

from chain_app.form import Form
from chain_app.outlook import Outlook
from chain_model.errors import InputError
from chain_model.problem import Problem
from chain_model.simulation import Simulation

problem = Problem()  # what each new tab starts with

_SETTINGS = {
    "REACTON_FAST": "1",  # redraws only what has changed, and not the controls too
    "SOLARA_APP": "chain_app.page",
    "SOLARA_MODE": "production",  # otherwise the first page load embeds a frame from outside
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_PROXY": "true",
    "SOLARA_THEME_SHOW_BANNER": "false",
}


def serve(first: Problem, host: str, port: int, open_browser: bool) -> int:
    global problem
    for package in ("solara", "solara-assets", "altair"):
        try:
            metadata.version(package)
        except metadata.PackageNotFoundError:
            raise InputError(
                'the page needs the app extra: run pip install ".[app]" in the checkout'
            ) from None
    problem = Form.of(first).problem()
    Simulation(problem)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot serve on {host}, port {port}: {error}; try another --port"
        ) from None

    Outlook(Problem(drift="x", frames=1))  # compiles, if need be, while the terminal says so
    os.environ.update(_SETTINGS)  # Solara reads its settings when it is imported
    # Neither warning is the user's concern: one is on Mesa's hooks, one on embedding over HTTPS.
    warnings.filterwarnings("ignore", module=r"solara\.(validate_hooks|server\.starlette)")
    import uvicorn
    from solara.server import cdn_helper, starlette

    if not hasattr(cdn_helper, "fetch_from_cdn"):
        listener.close()
        raise InputError(
            f"Solara {metadata.version('solara')} lacks cdn_helper.fetch_from_cdn, by which the "
            'page is kept from calling other hosts; run pip install "solara>=1.60,<1.65"'
        )
    cdn_helper.fetch_from_cdn = _stay_offline
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    print(f"The page is at {address}. Press Ctrl+C to stop.", flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    config = uvicorn.Config(starlette.app, log_level="warning", timeout_graceful_shutdown=2)
    try:
        uvicorn.Server(config).run([listener])
    except KeyboardInterrupt:
        print("Stopped.")
    return 0


def _stay_offline(url: object) -> NoReturn:
    raise FileNotFoundError(url)
