"""Binds a medium to the engine's loop of strides, where it may take them."""

import numpy as np

from chain_model.engine import Control, Loop, trait_rows
from chain_model.problem import TRAITS, Problem
from chain_model.simulation import engine_axis, engine_formulas, striding
from macro.engine.state import Medium
from macro.engine.striding import (
    LEFT_MOVE,
    LEFT_VELOCITY,
    RIGHT_MOVE,
    RIGHT_VELOCITY,
    MediumStrides,
    stride_medium,
)
from macro.simulation.cutting import ParcelTable
from macro.simulation.grid import Grid
from macro.simulation.ways import flows

_ROUNDING = 1e-9  # of a cell's mean mass


def medium_may_stride(problem: Problem, medium: Medium, parcels: ParcelTable) -> bool:
    kinetics = problem.resolved.kinetics
    if not striding.may_stride(problem, medium.n) or "rho_ahead" in kinetics.uses:
        return False
    if flows(problem):  # it takes solutes far across the grid, which parcels do more accurately
        return False
    if not all(kinetics.diffusion.get(name) for name in kinetics.names):
        return False
    for end in problem.resolved.ends:  # only an edge that is pulled is sure to keep its pressure
        if not (end.pins or end.joins or (end.is_free and problem.resolved.law.pulls)):
            return False
    return _parcels_are_cells(medium, parcels) and not _parcels_differ(problem, parcels)


def _parcels_are_cells(medium: Medium, parcels: ParcelTable) -> bool:
    """They are at first, unless the density leaves a part of the grid empty or a state jumps."""
    if parcels.marks.count != medium.n:
        return False
    masses = medium.contents.u * medium.mesh.dx
    misfit = np.abs(parcels.mark - np.append(0.0, masses.cumsum())).max()
    return bool(misfit <= _ROUNDING * masses.mean())


def _parcels_differ(problem: Problem, parcels: ParcelTable) -> bool:
    """In anything but their states, and the traits that follow from these alone."""
    traits = problem.resolved.traits
    settled = [row for row in range(trait_rows.FIRST_STATE) if TRAITS[row] not in traits.changing]
    return bool(traits.origins) or bool(np.ptp(parcels.traits[settled], axis=1).any())


def medium_strides(
    problem: Problem, medium: Medium, grid: Grid, parcels: ParcelTable, control: Control
) -> Loop:
    n = medium.n
    steering = []
    if medium.left.is_followed:
        steering += [LEFT_MOVE, LEFT_VELOCITY]
    if medium.right.is_followed:
        steering += [RIGHT_MOVE, RIGHT_VELOCITY]
    # An edge's velocity has no inertia. That of an end which stands has, and so stays at 0.
    of_velocities = [0.0 if edge.is_followed else 1.0 for edge in (medium.left, medium.right)]
    form = striding.make_flux_form(
        problem,
        n,
        rows=1 + len(problem.resolved.kinetics.names),
        sees_neighbours=False,
        columns_of_scalars=[(1, 2), (n - 1, n)] * 2,
        inertia=[1.0, 1.0, *of_velocities],
        steering=steering,
    )
    cells = striding.make_cells(
        problem,
        engine_formulas(problem, n + 1),
        traits=parcels.columns,
        pasts=parcels.pasts,
        gap=np.zeros(n + 1),
        mass=form.point[0, : n + 1],
    )
    strides = MediumStrides(
        form=form,
        cells=cells,
        margins=striding.make_margins(problem, n),
        diffusivity=problem.diffusivity,
        least_diffusion=min(problem.resolved.kinetics.diffusion.values()),
        longest=striding.longest_stride(problem),
        uses_places=striding.formulas_use(problem, "x"),
        axis=engine_axis(problem, grid.origin),
        marks=parcels.marks,
        surroundings=parcels.surroundings,
        passage=np.zeros(n + 1),
        zeros=np.zeros(n + 1),
    )
    return stride_medium.bind(medium, strides, control)
