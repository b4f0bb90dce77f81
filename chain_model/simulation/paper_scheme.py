"""The paper's own scheme for the chain (eq:microdiscre), in plain NumPy, to compare with.

It is implicit Euler, solved by 40 fixed-point iterations, at Δt = 0.1 R²/κ unless dt is given.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import NO_ROUTE, OMEGA, PLACE, REST, SIZE, bdf
from chain_model.engine.rates import BORN, DIED
from chain_model.errors import InputError, SolverError
from chain_model.problem import Problem
from chain_model.simulation.motion import velocities
from chain_model.simulation.state import Chain, Frame

COURANT = 0.1  # κ Δt / Δs² in the paper, at either scale
_ITERATIONS = 40


def refuse_unstable(dt: float, largest: float, t: float) -> None:
    """Raise unless the step is stable. At the start that is bad input; later the run must stop."""
    if dt > largest:
        message = (
            f"the paper's scheme is unstable at t = {t:.6g} with dt = {dt:.3g}; "
            f"give a dt below {largest:.3g}, or use method 'adaptive'"
        )
        raise SolverError(message, t) if t else InputError(message, "dt")


def fixed_steps(
    control: Any,
    until: float,
    attempts: int,
    take: Callable[[float, float], int],
    due: Callable[[], bool],
) -> int:
    """The engine's loop, for a step `take(t, h)` that changes the state only if it is solved."""
    fields = SimpleNamespace(**dict(zip(control.dtype.names, control.item(), strict=True)))
    try:  # Python is slow to read a record's fields, so it works on a copy
        with np.errstate(all="ignore"):
            for _ in range(attempts):
                if fields.t >= until:
                    break
                if not bdf.plan(fields, until, NO_ROUTE, np.inf):
                    return bdf.STUCK
                outcome = take(float(fields.t), float(fields.h))
                if bdf.judge(fields, outcome, until, NO_ROUTE) and due():
                    return bdf.REMESH
        return bdf.ARRIVED if fields.t >= until else bdf.PAUSED
    finally:
        for name in vars(fields).keys() - {"place"}:
            control[name] = getattr(fields, name)


def book_gains(ledger: Array, gains: Array) -> None:
    ledger[BORN] += gains[gains > 0].sum()
    ledger[DIED] -= gains[gains < 0].sum()


def step(problem: Problem) -> float:
    return problem.dt or COURANT * problem.radius**2 / problem.diffusivity


def advance(
    problem: Problem,
    chain: Chain,
    ledger: Array,
    control: Any,
    length: float,
    until: float,
    attempts: int,
) -> int:
    places, links = chain.nodes[PLACE], chain.links

    def take(t: float, h: float) -> int:
        check_contraction(problem, chain, h, t)
        rest, x = links[REST], chain.origin + places
        if problem.growth:
            rates = problem.growth * (problem.capacity - problem.threshold / links[OMEGA])
            rest = rest * np.exp(h * rates)
        start, moved = links[OMEGA] * (links[REST] / rest), np.zeros_like(places)
        for _ in range(_ITERATIONS):
            last, omega = moved, start + np.diff(moved) / rest
            moved = h * velocities(problem, Frame(t + h, x + moved, omega, rest, chain.ids))
            if np.array_equal(moved, last):
                break  # further iterations would change nothing
        if not np.abs(moved - last).max() <= 1e-6 * np.abs(moved).max() + 1e-14 * length:
            refuse_unstable(h, h / 2, t)
        omega = start + np.diff(moved) / rest
        if omega.min() < 0:
            at_wall = problem.resolved.drift.acts and (omega[chain.ends.pinned] < 0).any()
            return bdf.CRUSHED if at_wall else bdf.CROSSING
        if problem.growth:
            book_gains(ledger, rest - links[REST])
        places[:], links[OMEGA], links[REST] = places + moved, omega, rest
        return bdf.SOLVED

    def due() -> bool:
        rest = links[REST]
        return chain.grows and bool(((rest >= links[SIZE]) | (rest < problem.radius / 2)).any())

    return fixed_steps(control, until, attempts, take, due)


def check_contraction(problem: Problem, chain: Chain, dt: float, t: float) -> None:
    stiffness = problem.resolved.law.stiffness(chain.links[OMEGA]) / chain.links[REST] ** 2
    rate = 4 * problem.diffusivity * float(np.abs(stiffness).max())
    refuse_unstable(dt, 1 / rate if rate else np.inf, t)
