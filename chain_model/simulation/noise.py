"""The step of a chain with noise, and the loop that feeds it random numbers."""

import math

import numpy as np

from chain_model import engine, limits
from chain_model.arrays import Array
from chain_model.engine import CHANGE, OMEGA, Bath, Scheduler
from chain_model.errors import InputError
from chain_model.problem import Callback, Problem
from chain_model.simulation.balance import Accounts
from chain_model.simulation.drift import engine_drift
from chain_model.simulation.state import Chain
from chain_model.simulation.stepping import Loop
from chain_model.simulation.tissue import engine_ends

_SHARE, _USUAL_TOL = 0.2, 1e-5  # of a link's time to relax, at that tol
# The scheme loses half a step of each displacement's variance, so a frame takes many.
_LEAST_PER_FRAME, _LEAST_PER_RUN = 50, 500
_MOST_WORK = 3e10  # steps × particles: some five minutes
_BLOCK = 32_768  # random numbers at a time, which stay in the cache


def noisy_step(problem: Problem) -> float:
    """A share of the time in which the stiffest link relaxes, or noise crosses a radius."""
    law, profile = problem.resolved.law, problem.resolved.profile
    w = law.samples[0]
    if not _steady(problem):  # closer gaps are rare, and get shorter steps
        densest = (profile.shares[1] / np.maximum(np.diff(profile.edges), 1e-300)).max()
        w = w[w >= min(0.5 * problem.threshold / densest, 0.5)]
        w = w[np.abs(w - law.reach) > 0.02]  # an infinite slope at the reach does no harm
    rate = problem.diffusivity * np.abs(law.stiffness(w[w < 100])).max() + problem.noise
    share = min(_SHARE * math.sqrt(problem.tol / _USUAL_TOL), 2 * _SHARE)
    least = max(_LEAST_PER_FRAME * problem.frames, _LEAST_PER_RUN)
    step = min(
        share * problem.radius**2 / rate, problem.t_end / min(least, limits.MAX_FIXED_STEPS / 2)
    )
    steps, most = problem.t_end / step, min(limits.MAX_FIXED_STEPS, _MOST_WORK / problem.n)
    if steps > most:
        fewer = problem.n * max(min(limits.MAX_FIXED_STEPS / steps, 1) ** 0.5, 1e-9)
        fewer = min(fewer, problem.n * (_MOST_WORK / (steps * problem.n)) ** (1 / 3))
        raise InputError(
            f"noise needs steps of {step:.2g}, which makes {steps:.2g} of them for {problem.n:,} "
            f"links; the limit is {most:.2g}. Take t_end below {most * step:.2g}, or the same "
            f"density in at most {max(int(fewer), 1):,} links, or solve the continuum",
            "noise",
        )
    return step


def _steady(problem: Problem) -> bool:
    """Whether the force's slope has a bound that steps can afford."""
    law = problem.resolved.law
    near = np.array(
        [1e-9, 1e-3, min(law.reach, 1.0) * (1 - 1e-9), min(law.reach, 1.0) * (1 - 1e-3)]
    )
    slopes = np.abs(law.stiffness(near))
    return law.bounded and bool((slopes[::2] <= 2 * slopes[1::2] + 1e-3).all())


def noisy_loop(
    problem: Problem,
    chain: Chain,
    accounts: Accounts,
    scheduler: Scheduler,
    rng: np.random.Generator,
    length: float,
    callbacks: list[Callback],
) -> Loop:
    """Each step takes one row of random numbers, so a run does not depend on where it pauses."""
    count, resolved = len(chain.ids), problem.resolved
    if not chain.nodes[CHANGE].any():
        chain.nodes[CHANGE] = rng.standard_normal(count)
    bath = Bath(
        problem.noise,
        problem.diffusivity,
        problem.radius,
        length,
        not resolved.law.bounded,
        bool(resolved.rules),
    )
    law, drift = (
        resolved.law.for_engine(callbacks),
        engine_drift(problem, chain.origin, count, callbacks),
    )
    parts = chain.nodes, chain.links[OMEGA], bath, law, drift, engine_ends(problem, accounts)
    work, normals = np.zeros((3, count)), np.empty((max(_BLOCK // count, 1), count))

    def loop(until: float, attempts: int) -> int:
        status = engine.bdf.PAUSED
        while attempts and status == engine.bdf.PAUSED and scheduler.t < until:
            needed = math.ceil((until - scheduler.t) / (scheduler.dt or math.inf) * (1 - 2e-9))
            rows: Array = normals[: min(max(needed, 1), attempts)]
            rng.standard_normal(out=rows)
            status = engine.jiggle(*parts, work, rows, scheduler.control, scheduler.route, until)
            attempts = 0 if any(callback.failed for callback in callbacks) else attempts - len(rows)
        return status

    return loop
