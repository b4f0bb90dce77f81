"""The paper's own scheme for the continuum (eq:macrodiscre), in plain NumPy, to compare with.

It is explicit Euler with first-order upwinding, at Δt = 0.1 Δx²/κ unless dt is given. The drift's
sign is corrected.
"""

from typing import Any

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import NEAREST, bdf
from chain_model.problem import Problem
from chain_model.simulation import COURANT, book_gains, fixed_steps, refuse_unstable
from macro.grid import Grid
from macro.pressure import Pressure
from macro.step import STRAY_MASS


def step(problem: Problem, grid: Grid, pressure: Pressure, u: Array) -> float:
    dt = problem.dt or COURANT * grid.dx**2 / problem.diffusivity
    velocity = np.nan_to_num(problem.resolved.drift(grid.edges, 0.0))
    refuse_unstable(dt, _largest_stable_step(problem, grid, pressure, u, velocity), 0.0)
    return dt


def advance(
    problem: Problem,
    grid: Grid,
    pressure: Pressure,
    u: Array,
    ledger: Array,
    control: Any,
    until: float,
    attempts: int,
) -> int:
    _, drift, ends, *_ = problem.resolved
    edges, dx, kappa = grid.edges, grid.dx, problem.diffusivity
    free = [k for k, end in zip((0, -1), ends, strict=True) if end == "free"]

    def take(t: float, h: float) -> int:
        around = np.concatenate((u[-1:], u, u[:1]))
        velocity = drift(edges, t) if drift.acts else np.zeros_like(edges)
        if (bad := ~np.isfinite(velocity)).any():
            if (inside := bad & (np.minimum(around[:-1], around[1:]) > 1e-6 * u.max())).any():
                control.place = edges[inside][0]
                return bdf.BAD_DRIFT
            velocity[bad] = 0.0
        refuse_unstable(h, _largest_stable_step(problem, grid, pressure, u, velocity), t)
        flux = velocity * np.where(velocity > 0, around[:-1], around[1:])
        flux -= kappa * np.diff(pressure(around)) / dx
        flux[[0, -1]] = flux[0] if ends.ring else 0.0
        source = problem.growth * u * (problem.capacity - problem.threshold * u)
        new = u + h * (source - np.diff(flux) / dx)
        if new.max() > pressure.highest or 2 * NEAREST < pressure.lowest > new.min():
            return bdf.OUT_OF_RANGE
        for k in ends.pinned if drift.acts else []:
            towards = velocity[k] if k else -velocity[k]
            if pressure(new[[k]])[0] + towards * new[k] * dx / (2 * kappa) > pressure.strongest:
                return bdf.BLOW_UP
        u[:] = new
        if problem.growth:
            book_gains(ledger, h * dx * source)
        return bdf.SOLVED

    return fixed_steps(
        control, until, attempts, take, lambda: u[free].max(initial=0) > STRAY_MASS * u.sum()
    )


def _largest_stable_step(
    problem: Problem, grid: Grid, pressure: Pressure, u: Array, velocity: Array
) -> float:
    """Up to this step each new value grows with the old ones, so the scheme is monotone."""
    rate = 2 * problem.diffusivity * pressure.slope(u).max() / grid.dx**2
    rate += (np.maximum(velocity[1:], 0) - np.minimum(velocity[:-1], 0)).max() / grid.dx
    rate += problem.growth * max(2 * problem.threshold * u.max() - problem.capacity, 0)
    return float(1 / rate) if rate else np.inf
