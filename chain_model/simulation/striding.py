"""Which problems may take strides, and what these need at either scale."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from chain_model.arrays import Array, Table, aligned_table
from chain_model.engine import Control, Loop, absent, outcomes
from chain_model.engine.states.blocks import make_blocks
from chain_model.engine.states.formulas import Formulas
from chain_model.engine.strides.cells import Cells
from chain_model.engine.strides.flux_form import ELAPSED, FluxForm, Scalars
from chain_model.engine.strides.margins import WALLS, Margins
from chain_model.engine.strides.stages import STAGES
from chain_model.problem import Problem, features
from chain_model.problem.formula import Node, names_in
from chain_model.problem.landmarks import has_branches
from chain_model.simulation.stops import largest_step

_WIDEST_GAP = 0.4  # about, between the times of a stride's stages, as a share of it
_FEWEST_IN_A_RING = 3  # cells, so that each has two neighbours
_NO_MARGINS = absent(Margins)


class StridesFirst:
    """A loop that strides until it meets something rough, and then steps.

    Steps go on for as long as they have a history. So a checkpoint need not say which is in use.
    """

    def __init__(self, strides: Loop, make_steps: Callable[[], Loop], control: Control) -> None:
        self._strides = strides
        self._make_steps = functools.cache(make_steps)
        self._control = control
        self._has_given_way = False  # and no step is taken yet

    def __call__(self, until: float, attempts: int) -> int:
        if not (self._control.last_step or self._has_given_way):
            status = self._strides(until, attempts)
            if status != outcomes.ROUGH:
                return status
        status = self._make_steps()(until, attempts)
        self._has_given_way = not self._control.last_step
        return status


def may_stride(problem: Problem, n: int) -> bool:
    """Whether n cells have states, and nothing is known that would keep them from being smooth."""
    resolved = problem.resolved
    if not resolved.kinetics.names or features.refused(problem, features.Refuser.STRIDES):
        return False
    if n < (_FEWEST_IN_A_RING if resolved.ends.ring else 1):
        return False
    trees = _trees(problem)
    steady = ("kind", *resolved.traits.origins)
    return all(tree is not None and not has_branches(tree, steady) for tree in trees)


def _trees(problem: Problem) -> list[Node | None]:
    """Of all that a stride evaluates. A callable or a table has None."""
    resolved = problem.resolved
    functions = [resolved.drift.function, *resolved.rules.values()]
    functions += [*resolved.kinetics.rates.values(), *resolved.law.functions]
    return [*(function.tree for function in functions), *resolved.traits.changing.values()]


def longest_stride(problem: Problem) -> float:
    """Its stages must lie as close together as steps do, or a pulse could hide between them."""
    return largest_step(problem) / _WIDEST_GAP


def formulas_use(problem: Problem, *variables: str) -> bool:
    return any(tree and not names_in(tree).isdisjoint(variables) for tree in _trees(problem))


def make_flux_form(
    problem: Problem,
    n: int,
    *,
    rows: int,
    sees_neighbours: bool,
    columns_of_scalars: Sequence[tuple[int, int]],
    inertia: Sequence[float],
    steering: Sequence[int] = (),
) -> FluxForm:
    """`sees_neighbours` says whether a source does. The scalars are those after the time."""
    ring = problem.resolved.ends.ring
    count = 1 + len(inertia)
    if formulas_use(problem, "t"):
        steering = [ELAPSED, *steering]

    def vectors(number: int) -> Table:
        return aligned_table(number * rows, n + 1 + count)

    stages = vectors(STAGES)
    return FluxForm(
        n=n,
        ring=ring,
        scalars=Scalars(
            inertia=np.array([1.0, *inertia]),
            steering=np.array(steering, np.int64),
            columns=np.array([(0, 1), *columns_of_scalars], np.int64),
            by_cells=np.zeros((count, 2 * rows)),
            lags=vectors(len(steering)),
            matrix=make_blocks(count, 1, ring=False),
            remainder=np.zeros((count, 1)),
        ),
        start=vectors(1),
        nudges=vectors(1),
        point=vectors(1),
        flux=vectors(1),
        source=vectors(1),
        groups=_groups(n, 3 if sees_neighbours else 2, ring),
        inverse_nudges=np.zeros(n + 2),
        start_flux=vectors(1),
        start_source=vectors(1),
        matrix=make_blocks(rows, n + 1, ring),
        stages=stages,
        error=stages[-rows:],
    )


def _groups(n: int, spacing: int, ring: bool) -> Table:
    """Cells of one group lie so far apart. On a ring, each that is left over has its own."""
    left_over = n % spacing if ring else 0
    groups = np.zeros((spacing + left_over, n + 1))
    for group in range(spacing):
        groups[group, group : n + 1 - left_over : spacing] = 1.0
    for k in range(left_over):
        groups[spacing + k, n - k] = 1.0
    return groups


def make_cells(
    problem: Problem, formulas: Formulas, *, traits: Table, pasts: Table, gap: Array, mass: Array
) -> Cells:
    kinetics = problem.resolved.kinetics
    omega, errors = aligned_table(2, len(gap))[:, : len(gap)]
    return Cells(
        n=len(gap) - 1,
        ring=problem.resolved.ends.ring,
        formulas=formulas,
        law=problem.resolved.law.for_engine(),
        threshold=problem.threshold,
        uses_density=not kinetics.uses.isdisjoint(("rho", "rho_ahead")),
        is_solute=np.array([name in kinetics.diffusion for name in kinetics.names], np.int64),
        diffusion=np.array([kinetics.diffusion.get(name, 0.0) for name in kinetics.names]),
        scale=np.zeros(len(kinetics.names)),
        rounding=np.zeros(len(kinetics.names)),
        traits=traits,
        pasts=pasts,
        gap=gap,
        mass=mass,
        omega=omega,
        errors=errors,
    )


def make_margins(problem: Problem, n: int) -> Margins:
    resolved = problem.resolved
    if math.isinf(resolved.law.reach) and not any(end.stops for end in resolved.ends):
        return _NO_MARGINS
    side, present, least, largest = np.zeros((4, n + 1 + WALLS))
    return Margins(acts=True, side=side, present=present, least=least, largest=largest)
