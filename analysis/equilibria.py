"""Final states without drift or growth, found without simulating."""

import numpy as np
import pandas as pd
from scipy.optimize import root

from analysis.inputs import as_problem
from chain_model import engine
from chain_model.arrays import Array, Ends
from chain_model.errors import InputError
from chain_model.problem import Problem, Profile
from chain_model.simulation import Simulation, frictions

_FINE_LINKS = 2**17


def equilibrium(problem: Problem) -> Array:
    """The particles' final positions, in O(n).

    They are the least-squares projection of the initial positions onto those with no link in
    contact. Closed ends that leave no room for that give equal gaps.
    """
    problem = as_problem(problem)
    reach = _reach(problem)
    chain, ends = Simulation(problem.replace(method="adaptive")).frame(), problem.resolved.ends
    room, weights = (chain.omega - reach) * chain.rest, frictions(chain.rest, ends)
    if "free" in ends or room.sum() >= 0:
        return chain.x + _separate(room, weights, ends)
    w, force = problem.resolved.law.samples
    if not (np.diff(force[(w > 0.01) & (w < 0.99 * reach)]) < 0).all():
        raise InputError("the equilibrium is not known: the force is constant over some distances")
    even = np.linspace(chain.x[0], chain.x[-1], len(chain.x))
    return even + (np.average(chain.x - even, weights=weights) if ends.ring else 0.0)


def plateaus(problem: Problem) -> pd.DataFrame:
    """The intervals [a, b] on which the continuum ends up at the threshold, mergers included.

    Each keeps the mass and the centre of mass that it held at the start (cond:Iinfty1-2).
    """
    problem = as_problem(problem)
    level, profile = problem.threshold / _reach(problem), problem.resolved.profile
    if (problem.left, problem.right) != ("free", "free"):
        raise InputError("the conservation conditions for plateaus need two free ends")
    # A fine chain tells which plateaus merge, and starts the search for their exact ends.
    places, gap = profile.quantiles(_FINE_LINKS), profile.mass / (_FINE_LINKS * level)
    places += _separate(np.diff(places) - gap, np.ones_like(places), problem.resolved.ends)
    closed = np.diff(places) < gap * (1 + 1e-7)
    runs = np.flatnonzero(np.diff(closed, prepend=False, append=False)).reshape(-1, 2)
    ends = np.reshape([_exact_ends(profile, level, places[run], gap) for run in runs], (-1, 2))
    table = pd.DataFrame(profile.origin + ends, columns=["a", "b"])
    return table.assign(mass=level * (ends[:, 1] - ends[:, 0]))


def _separate(room: Array, weights: Array, ends: Ends) -> Array:
    """The smallest weighted displacement of particles after which no link has negative room."""
    shift, pools = np.empty_like(weights), np.empty((4, len(weights)))
    engine.project(room, weights, *engine.end_codes(ends), shift, pools)
    return shift


def _reach(problem: Problem) -> float:
    law = problem.resolved.law
    obstacles = {
        "there is a drift": problem.resolved.drift.acts,
        "there is growth": bool(problem.growth),
        "the force does not fall to zero at a finite distance and stay there": not law.repels_only,
    }
    if found := [reason for reason, present in obstacles.items() if present]:
        raise InputError(f"the equilibrium formula does not apply: {', and '.join(found)}")
    return law.reach


def _exact_ends(profile: Profile, level: float, guess: Array, gap: float) -> Array:
    width = guess[1] - guess[0]

    def imbalance(shift: Array) -> list[float]:
        a, b = guess + width * shift
        x = np.concatenate(([a], profile.edges[(profile.edges > a) & (profile.edges < b)], [b]))

        def surplus(places: Array) -> Array:
            return (profile.cumulative(places) - profile.cumulative(x[:1])) / level - (places - a)

        at_edges = surplus(x)
        simpson = at_edges[:-1] + 4 * surplus((x[:-1] + x[1:]) / 2) + at_edges[1:]
        return [at_edges[-1] / width, (simpson * np.diff(x)).sum() / (6 * width**2)]

    shift = root(imbalance, np.zeros(2), tol=1e-14, options={"eps": 1e-14}).x * width
    # A density that is already at the threshold leaves the ends open; then the chain's stand.
    return guess + shift if np.abs(shift).max() < 1e-3 * width + 10 * gap else guess
