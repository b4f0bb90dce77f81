"""The state of a chain, as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from chain_model.arrays import Array, Ends, Indices
from chain_model.engine import Trend
from chain_model.errors import InputError
from chain_model.problem import Problem, ends_of, law_of, profile_of, rest_lengths


@dataclass(frozen=True, eq=False)
class Chain:
    """n links between n + 1 particles. On a ring the last particle is the first, one turn on.

    ω is carried beside the places, and places are measured from an origin, because differences
    of absolute positions lose digits. A link's mass is its rest length times the threshold.
    Arrays are replaced, never changed, so frames can share them.
    """

    ends: Ends
    origin: float
    places: Array
    omega: Array
    rest: Array
    ids: Indices
    division_sizes: Array = field(default_factory=lambda: np.empty(0))
    motion: Trend | None = None  # of the places
    swelling: Trend | None = None  # of the logarithm of the rest lengths

    @cached_property
    def x(self) -> Array:
        x = self.origin + self.places
        # Rounding alone can swap two particles that coincide.
        return np.maximum.accumulate(x) if (x[1:] < x[:-1]).any() else x

    def shifted(self, shift: Array) -> "Chain":
        """The chain after its particles were moved by hand."""
        omega = self.omega + np.diff(shift) / self.rest
        return replace(self, places=self.places + shift, omega=omega)

    def only(self, kept: Indices) -> "Chain":
        """The chain of some of the particles. Each keeps the mass of the link on its left."""
        places, ids, links = self.places[kept], self.ids[kept], kept[1:] - 1
        if self.ends.ring:
            places = np.append(places, places[0] + self.places[-1] - self.places[0])
            ids, links = np.append(ids, ids[0]), np.append(links, kept[0] - 1)
        rest = self.rest[links]
        sizes = self.division_sizes[links] if len(self.division_sizes) else self.division_sizes
        return Chain(self.ends, self.origin, places, np.diff(places) / rest, rest, ids, sizes)


def frictions(rest: Array, ends: Ends) -> Array:
    """The mean rest length of each particle's links. A ring's two end entries share one."""
    friction = np.empty(len(rest) + 1)
    np.add(rest[:-1], rest[1:], out=friction[1:-1])
    friction[1:-1] *= 0.5
    friction[0], friction[-1] = rest[0], rest[-1]
    if ends.ring:
        friction[[0, -1]] /= 2
    return friction


def net_forces(force: Array, rest: Array, ends: Ends) -> Array:
    """The links' force on each particle, over its friction."""
    net = np.concatenate((-force[:1], force[:-1] - force[1:], force[-1:]))
    friction = frictions(rest, ends)
    if ends.ring:
        net[[0, -1]], friction[[0, -1]] = net[0] + net[-1], friction[0] + friction[-1]
    return net / friction


def initial_chain(problem: Problem) -> Chain:
    """The given particles, or those that cut the density into links of equal mass."""
    profile, ends, n = profile_of(problem), ends_of(problem), problem.n
    if problem.positions is not None:
        places = profile.edges
    else:
        places, span = profile.quantiles(n), problem.x_max - problem.x_min
        if ends.left == "fixed":
            places[0] = 0.0
        if ends.right != "free":
            places[-1] = span + (places[0] if ends.ring else 0.0)
    rest = rest_lengths(problem)
    omega = np.diff(places) / rest
    with np.errstate(all="ignore"):
        if (bad := ~np.isfinite(law_of(problem)(omega))).any():
            raise InputError(
                f"force: it is not finite at the initial ω = {omega[bad][0]:g}", "force"
            )
    if problem.growth and not omega.all():
        raise InputError("growth needs a finite density, but two particles coincide", "growth")
    ids = np.arange(1, n + 2)
    if ends.ring:
        ids[-1] = ids[0]
    chain = Chain(ends, profile.origin, places, omega, rest, ids)
    if problem.positions is not None and not ends.ring:
        chain.__dict__["x"] = problem.positions  # to the last digit, as given
    return chain
