"""Final states without drift or growth, found without simulating."""

import numpy as np
import pandas as pd
from scipy.optimize import root

from analysis.inputs import as_problem
from chain_model.arrays import Array
from chain_model.engine import separate
from chain_model.errors import InputError
from chain_model.problem import Problem, Profile, has_drift, law_of, profile_of
from chain_model.simulation import frictions, initial_chain

_FINE_LINKS = 2**17


def equilibrium(problem: Problem) -> Array:
    """The particles' final positions, in O(n).

    They are the least-squares projection of the initial positions onto those with no link in
    contact. Closed ends that leave no room for that give equal gaps.
    """
    problem = as_problem(problem)
    reach = _reach(problem)
    chain = initial_chain(problem)
    room, weights = (chain.omega - reach) * chain.rest, frictions(chain.rest, chain.ends)
    if "free" in chain.ends or room.sum() >= 0:
        return chain.x + separate(room, weights, chain.ends)
    w, force = law_of(problem).samples
    if not (np.diff(force[(w > 0.01) & (w < 0.99 * reach)]) < 0).all():
        raise InputError("the equilibrium is not known: the force is constant over some distances")
    even = np.linspace(chain.x[0], chain.x[-1], len(chain.x))
    return even + (np.average(chain.x - even, weights=weights) if chain.ends.ring else 0.0)


def plateaus(problem: Problem) -> pd.DataFrame:
    """The intervals [a, b] on which the continuum ends up at the threshold, mergers included.

    Each keeps the mass and the centre of mass that it held at the start (cond:Iinfty1-2).
    """
    problem = as_problem(problem)
    level, profile = problem.threshold / _reach(problem), profile_of(problem)
    if (problem.left, problem.right) != ("free", "free"):
        raise InputError("the conservation conditions for plateaus need two free ends")
    # A fine chain tells which plateaus merge, and starts the search for their exact ends.
    places, gap = profile.quantiles(_FINE_LINKS), profile.mass / (_FINE_LINKS * level)
    places += separate(np.diff(places) - gap, np.ones_like(places), initial_chain(problem).ends)
    closed = np.diff(places) < gap * (1 + 1e-7)
    runs = np.flatnonzero(np.diff(closed, prepend=False, append=False)).reshape(-1, 2)
    ends = np.reshape([_exact_ends(profile, level, places[run], gap) for run in runs], (-1, 2))
    table = pd.DataFrame(profile.origin + ends, columns=["a", "b"])
    return table.assign(mass=level * (ends[:, 1] - ends[:, 0]))


def _reach(problem: Problem) -> float:
    law = law_of(problem)
    obstacles = {
        "there is a drift": has_drift(problem),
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
