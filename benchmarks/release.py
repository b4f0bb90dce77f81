"""This checkout beside an earlier commit, each in processes of its own, in turns."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMIT = "77d507f"


def _cases():
    import analysis
    import macro
    from chain_model import Problem, integrate

    def chain(n, **more):
        return lambda: integrate(Problem(n=n, frames=1, **more))

    def fit():
        problem = Problem(force="1/w", threshold=0.0017, capacity=0.0017, x_min=75, x_max=1875,
                          left="fixed", right="fixed")  # fmt: skip
        path = ROOT.parent / "shared" / "data" / "scratch_assay" / "CellDensity_10.csv"
        analysis.fit(problem, path, ["diffusivity", "growth"], 0.2, columns="rho=AvgDens")

    vary = {"diffusivity": [1 + k / 1000 for k in range(1000)]}
    return {
        "the default problem": lambda: integrate(Problem()),
        "chain, n = 1e4": chain(10**4),
        "chain, n = 1e5": chain(10**5),
        "chain, n = 1e6": chain(10**6),
        "formula, n = 1e5": chain(10**5, force="max(1 - w, 0)^1.5"),
        "drift, n = 1e5": chain(10**5, drift="-2*sin(5*x)"),
        "continuum, 512 cells": lambda: macro.solve(Problem(frames=1), 512),
        "continuum, 1,024 cells": lambda: macro.solve(Problem(frames=1), 1024),
        "sweep of 1,000 runs": lambda: analysis.sweep(Problem(), vary, jobs=1, progress=False),
        "scratch-assay fit": fit,
    }


def _measure(name):
    """The best of the runs that fit into a second. A long one is not repeated."""
    cases, times = _cases(), []
    cases["continuum, 512 cells"]()  # loads the kernels
    while sum(times) < 1:
        start = time.perf_counter()
        cases[name]()
        times.append(time.perf_counter() - start)
    print(json.dumps(min(times)))


def _in(tree, *command, **variables):
    environment = os.environ | {"PYTHONPATH": str(tree)} | variables
    return subprocess.run(
        [sys.executable, *command], env=environment, capture_output=True, text=True
    )


def main(commit, only):
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for name in [name for name in _cases() if only in name]:
            results = [_in(tree, __file__, name) for tree in 3 * [old, ROOT]]
            if any(result.returncode for result in results):
                print(f"{name:24}skipped: {results[0].stderr.splitlines()[-1:]}")
                continue
            times = [json.loads(result.stdout) for result in results]
            before, now = min(times[::2]), min(times[1::2])
            print(
                f"{name:24}{before:9.4f} s then, {now:8.4f} s now: {before / now:5.2f} ×",
                flush=True,
            )


FIRST_RUNS = """
import time, macro
from chain_model import Problem, integrate
for run in (integrate, macro.solve):
    start = time.perf_counter()
    run(Problem(frames=1))
    print(f"{time.perf_counter() - start:.2f} s", end=" ")
"""


def start():
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            times = _in(ROOT, "-c", FIRST_RUNS, NUMBA_CACHE_DIR=cache).stdout
            print(f"the first chain, and then the first continuum, with the cache {state}: {times}")


if __name__ == "__main__":
    _measure(sys.argv[1])
