"""Sweeps, fits and the page, as a user runs them."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import analysis
from chain_model import Problem

ROOT = Path(__file__).resolve().parent.parent


def _sweep(*flags):
    """The seconds that the command takes, and the peak memory of all its processes in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, ROOT / "run.py", "sweep", *flags, "--out", folder]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(True)])
                )
            except psutil.Error:
                continue
            time.sleep(0.25)
        assert process.returncode == 0
        return time.perf_counter() - start, peak / 1e6


def sweeps():
    work = ["--n=3000", "--vary=force=linear,quadratic", "--replicates=300"]
    rounds = [[round(_sweep(*work, f"--jobs={jobs}")[0], 1) for jobs in (1, 2)] for _ in range(3)]
    print("seconds with 1 and 2 processes:", *rounds)
    one, two = map(min, zip(*rounds, strict=True))
    print(f"1 process {one:.1f} s, 2 processes {two:.1f} s: {one / two:.2f} ×")
    few, many = (
        _sweep("--frames=5", f"--replicates={count}", "--jobs=2")[1] for count in (200, 2000)
    )
    print(f"peak memory: 200 runs {few:.0f} MB, 2,000 runs {many:.0f} MB: {many / few:.2f} ×")


def fits():
    folder = ROOT.parent / "shared" / "data" / "scratch_assay"
    if not folder.is_dir():
        print("skipped: the scratch-assay data are not in ../shared/data")
    common = {"threshold": 0.0017, "capacity": 0.0017, "x_min": 75, "x_max": 1875}
    laws = {"1/w": [], "w**-m / m": ["exponent"], "porous": ["exponent", "threshold"]}
    for path in sorted(folder.glob("*.csv")):
        for force, more in laws.items():
            problem, start = (
                Problem(force=force, left="fixed", right="fixed", **common),
                time.perf_counter(),
            )
            fit = analysis.fit(
                problem, path, ["diffusivity", "growth", *more], 0.2, columns="rho=AvgDens"
            )
            print(
                f"{path.stem} {force:10} D {fit.parameters['diffusivity']:7.1f}",
                f"r {fit.parameters['growth'] * 0.0017:.4f} loss {fit.loss * 1e6**1.6:.1f}",
                f"{fit.solves} solves {time.perf_counter() - start:.1f} s",
                "no threshold" * ("no threshold" in repr(fit)),
            )


COUNT_REDRAWS = """() => new Promise(done => {
  const clock = () => document.querySelector('[data-panel=particles] b').textContent;
  let shown = clock(), redraws = 0, start = performance.now();
  const look = () => {
    if (clock() != shown) { shown = clock(); redraws += 1; }
    const elapsed = (performance.now() - start) / 1000;
    if (elapsed < 4) requestAnimationFrame(look); else done(redraws / elapsed);
  };
  look();
})"""


def page():
    """Counts the painted frames in which the time has changed, with browser and server together."""
    sys.path.append(str(ROOT / "tests"))
    from browser import Tab, chromium, served

    for n in (200, 10_000):
        with served(f"--n={n}", "--frames=200") as address, chromium() as context:
            tab = Tab(context, address)
            tab.press("▶")
            tab.passes(0.002)
            rate, start = tab.page.evaluate(COUNT_REDRAWS), time.perf_counter()
            tab.press("❚❚")
            tab.page.wait_for_function("document.body.innerText.includes('▶')")
            delay = time.perf_counter() - start
            print(f"n = {n:,}: {rate:.1f} redraws a second; Pause answers in {delay:.2f} s")
