"""Grids of runs that lose nothing, on local processes or a Dask cluster."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from analysis.storage import files
from analysis.sweeps.ledger import Ledger, load_sweep
from analysis.sweeps.plan import Plan
from analysis.sweeps.workers import outcomes
from chain_model.problem import Problem
from macro.solver import CELLS

__all__ = ["load_sweep", "sweep"]


def sweep(
    problem: Problem | Mapping[str, Any],
    vary: Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    replicates: int = 1,
    distance: bool = False,
    cells: int = CELLS.default,
    store_runs: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a `problem` with every combination of the values in `vary`, and give one row a run.

    Each runs with as many seeds as `replicates`. `overwrite` replaces another sweep in `out`, and
    `progress` shows a bar.

    Each finished run is in `out` at once, and the same call again does only what is missing. A
    run that fails is a row with the status "failed" and its `error`. `distance` adds the distance
    to the continuum on `cells` cells, and `store_runs` keeps each run whole. The work goes to
    `jobs` local processes, one a core by default, or to `scheduler`: a Dask address or Client.
    """
    base = dict(problem.resolved.given if isinstance(problem, Problem) else problem)
    notes: list[str] = []
    plan = Plan.checked(base, vary, replicates, distance, cells, store_runs, notes)
    for note in notes * progress:
        print(note)
    if store_runs and out is None:
        raise ValueError("store_runs needs a folder in `out`")
    with (
        tempfile.TemporaryDirectory() as scratch,
        files.locked(folder := files.local_path(out or scratch)),
    ):
        ledger = Ledger.open(folder, plan, overwrite)
        done = sum(ledger.has(task) for task in plan.tasks())
        missing = (task for task in plan.tasks() if not ledger.has(task))
        with (
            tqdm(total=plan.size, initial=done, unit="run", disable=not progress) as bar,
            _ticking(bar),
        ):
            for task, outcome in outcomes(missing, plan.size - done, jobs, scheduler):
                ledger.add(task, outcome)
                bar.update()
        return ledger.finish()


@contextlib.contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """Keeps a bar's clock going through a long run."""
    over = threading.Event()

    def tick() -> None:
        while not over.wait(0.5):
            bar.refresh()

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        over.set()
