"""The state of a chain, as the arrays that the engine steps in place."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array, Ends, Indices
from chain_model.engine import OMEGA, PLACE, REST, SIZE
from chain_model.errors import InputError
from chain_model.problem import Problem


class Frame(NamedTuple):
    """A copy of the state at one time."""

    t: float
    x: Array
    omega: Array
    rest: Array
    ids: Indices


@dataclass(eq=False)
class Chain:
    """n links between n + 1 particles. On a ring the last particle is the first, one turn on.

    The engine names the rows of `nodes` and `links`. ω is carried beside the places, and places are
    measured from an origin, because differences of absolute positions lose digits. A link's mass is
    its rest length times the threshold.
    """

    ends: Ends
    origin: float
    nodes: Array
    links: Array
    ids: Indices

    def __post_init__(self) -> None:
        self._rest = None if self.grows else self.links[REST]  # frames can then share it

    @classmethod
    def at_rest(
        cls, ends: Ends, origin: float, places: Array, links: Array, ids: Indices
    ) -> "Chain":
        """A chain without a history."""
        nodes = np.zeros((PLACE + 1, len(places)))
        nodes[PLACE], links[REST + 1 : SIZE] = places, 0.0
        return cls(ends, origin, nodes, links, ids)

    @property
    def grows(self) -> bool:
        return len(self.links) > SIZE

    def frame(self, t: float) -> Frame:
        x = self.origin + self.nodes[PLACE]
        if np.count_nonzero(x[1:] < x[:-1]):  # rounding alone can swap two particles that coincide
            x = np.maximum.accumulate(x)
        rest = self.links[REST].copy() if self._rest is None else self._rest
        return Frame(t, x, self.links[OMEGA].copy(), rest, self.ids)

    def shifted(self, shift: Array) -> "Chain":
        """The chain after its particles were moved by hand."""
        links = self.links.copy()
        links[OMEGA] += np.diff(shift) / links[REST]
        return Chain.at_rest(self.ends, self.origin, self.nodes[PLACE] + shift, links, self.ids)

    def only(self, kept: Indices) -> "Chain":
        """The chain of some of the particles. Each keeps the mass of the link on its left."""
        before = self.nodes[PLACE]
        places, ids, on_left = before[kept], self.ids[kept], kept[1:] - 1
        if self.ends.ring:
            places = np.append(places, places[0] + before[-1] - before[0])
            ids, on_left = np.append(ids, ids[0]), np.append(on_left, kept[0] - 1)
        links = self.links.take(on_left, axis=1)
        links[OMEGA] = np.diff(places) / links[REST]
        return Chain.at_rest(self.ends, self.origin, places, links, ids)


def frictions(rest: Array, ends: Ends) -> Array:
    """The mean rest length of each particle's links. A ring's two end entries share one."""
    friction = np.concatenate((rest[:1], (rest[:-1] + rest[1:]) / 2, rest[-1:]))
    if ends.ring:
        friction[[0, -1]] /= 2
    return friction


def velocities(problem: Problem, frame: Frame) -> Array:
    """The right-hand side of the chain's equation."""
    law, drift, ends, *_ = problem.resolved
    force = law(frame.omega)
    net = np.concatenate((-force[:1], force[:-1] - force[1:], force[-1:]))
    friction = frictions(frame.rest, ends)
    if ends.ring:
        net[[0, -1]], friction[[0, -1]] = net[0] + net[-1], friction[0] + friction[-1]
    velocity = problem.diffusivity * net / friction + drift(frame.x, frame.t)
    velocity[ends.pinned] = 0.0
    if ends.ring:
        velocity[-1] = velocity[0]
    return velocity


def initial_chain(problem: Problem) -> Chain:
    """The given particles, or those that cut the density into links of equal mass."""
    law, _, ends, profile, rest, _ = problem.resolved
    if problem.positions is not None:
        places = profile.edges
    else:
        places, span = profile.quantiles(problem.n), problem.x_max - problem.x_min
        if ends.left == "fixed":
            places[0] = 0.0
        if ends.right != "free":
            places[-1] = span + (places[0] if ends.ring else 0.0)
    links = np.empty((SIZE + 1 if problem.growth else REST + 1, problem.n))
    links[REST] = rest
    omega = np.divide(places[1:] - places[:-1], rest, out=links[OMEGA])
    if not law.always_finite and (bad := ~np.isfinite(law(omega))).any():
        raise InputError(f"force: it is not finite at the initial ω = {omega[bad][0]:g}", "force")
    if problem.growth and not omega.all():
        raise InputError("growth needs a finite density, but two particles coincide", "growth")
    ids = np.arange(1, problem.n + 2)
    if ends.ring:
        ids[-1] = ids[0]
    return Chain.at_rest(ends, profile.origin, places, links, ids)
