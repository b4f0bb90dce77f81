"""A whole run of the continuum, on a grid that holds it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from chain_model.arrays import Progress
from chain_model.errors import SolverError
from chain_model.limits import MAX_CELLS
from chain_model.problem import Parameter, Problem, check_recorded
from macro.field import Field
from macro.grid import Grid, GridTooSmall, plan_grid
from macro.recording import Tables, record
from macro.simulation import FieldSimulation

CELLS = Parameter(1024, int, "cells of the continuum's grid", least=16, most=MAX_CELLS)
_GRID_ATTEMPTS = 7
Result = TypeVar("Result")


def on_a_grid_that_holds(
    problem: Problem, cells: int, work: Callable[[Grid], Result], first: Grid | None = None
) -> Result:
    """`work(grid)`, begun again on a wider grid whenever mass comes near the edge."""
    for attempt in range(_GRID_ATTEMPTS):
        try:
            return work(first if first and not attempt else plan_grid(problem, cells, attempt))
        except GridTooSmall:
            continue
    raise SolverError(
        f"no grid of {cells} cells holds the mass, whose tails spread too far; "
        "use more cells, smaller steps, a force of finite range, or fixed ends"
    )


def solve(
    problem: Problem, cells: int = CELLS.default, *, progress: Progress | None = None
) -> Field:
    """Solve a `problem`'s continuum on `cells` equal cells. `progress` is told the share done.

        ρ_t = κ ρ_c ∂xx f(ρ_c/ρ) − ∂x(vρ) + α ρ (ρ* − ρ)

    With a free end the grid is made wide enough that no mass meets its edge. A SolverError
    carries the frames so far in its `partial`.

    >>> solve(Problem(), cells=2048).rho[-1]
    """
    cells = CELLS.convert("cells", cells)
    check_recorded(problem, cells, "cells")

    def run(grid: Grid) -> Field:
        simulation = FieldSimulation(problem, grid)
        rho, others = np.empty((problem.frames + 1, cells)), list[Tables]()

        def field() -> Field:
            count, stats = len(others), simulation.scheduler.stats
            columns = {k: np.array([f["density"][k] for f in others]) for k in others[0]["density"]}
            tables = {
                table: pd.DataFrame(
                    {k: np.concatenate([f[table][k] for f in others]) for k in names}
                )
                for table, names in others[0].items()
                if table != "density"
            }
            return Field(
                problem, problem.times[:count], grid.edges, rho[:count], stats, columns, tables
            )

        for k in range(problem.frames + 1):
            try:
                if k:
                    simulation.advance(progress)
            except SolverError as error:
                error.partial = field()
                raise
            others.append(record(simulation))
            rho[k] = others[k]["density"].pop("rho")
        return field()

    return on_a_grid_that_holds(problem, cells, run)
