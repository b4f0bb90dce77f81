"""The continuum on its way through the frames."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from chain_model.arrays import Array, Progress
from chain_model.errors import SolverError
from chain_model.limits import MAX_CELLS
from chain_model.problem import Parameter, Problem, check_recorded, law_of
from chain_model.simulation import make_scheduler
from macro.cohesive import CohesiveStepper
from macro.field import Field
from macro.grid import Grid, GridTooSmall, plan_grid
from macro.paper_scheme import PaperFieldStepper
from macro.pressure import pulls
from macro.step import FieldStepper

CELLS = Parameter(1024, int, "cells of the continuum's grid", least=16, most=MAX_CELLS)
_GRID_ATTEMPTS = 7
Result = TypeVar("Result")


class FieldSimulation:
    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        self.frame_index = 0
        self.stepper: FieldStepper
        dt = problem.dt
        if problem.method == "paper":
            self.stepper = paper = PaperFieldStepper(problem, grid)
            dt = paper.dt
        elif "free" in (problem.left, problem.right) and pulls(law_of(problem)):
            self.stepper = CohesiveStepper(problem, grid)
        else:
            self.stepper = FieldStepper(problem, grid)
        self.scheduler = make_scheduler(problem, dt)

    @property
    def finished(self) -> bool:
        return self.frame_index == self.problem.frames

    @property
    def rho(self) -> Array:
        return self.problem.threshold * self.stepper.cells.u

    def advance_to(self, t: float, progress: Progress | None = None) -> Array:
        self.scheduler.advance(self.stepper, t, progress)
        return self.rho

    def advance(self, progress: Progress | None = None) -> Array:
        rho = self.advance_to(float(self.problem.times[self.frame_index + 1]), progress)
        self.frame_index += 1
        return rho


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
    """Solve  ρ_t = κ ρ_c ∂xx f(ρ_c/ρ) − ∂x(vρ) + α ρ (ρ* − ρ)  on `cells` equal cells.

    With a free end the grid is made wide enough that no mass meets its edge. A SolverError
    carries the frames so far in its `partial`.
    """
    cells = CELLS.convert("cells", cells)
    check_recorded(problem, cells, "cells")

    def run(grid: Grid) -> Field:
        simulation = FieldSimulation(problem, grid)
        rho, stats = np.empty((problem.frames + 1, cells)), simulation.scheduler.stats
        rho[0] = simulation.rho
        for k in range(1, problem.frames + 1):
            try:
                rho[k] = simulation.advance(progress)
            except SolverError as error:
                error.partial = Field(problem, problem.times[:k], grid.edges, rho[:k], stats)
                raise
        return Field(problem, problem.times, grid.edges, rho, stats)

    return on_a_grid_that_holds(problem, cells, run)
