"""A solution of the continuum, in Eulerian and in Lagrangian coordinates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from chain_model.arrays import Array, Statistics
from chain_model.errors import InputError
from chain_model.problem import Problem

_TAIL = 1e-9  # the share of the mass at each end that is taken for numerical spill


class Lagrangian(NamedTuple):
    """`x[k]` and `omega[k]` at the shares `s` of the mass, counted from the left, at `t[k]`."""

    t: Array
    s: Array
    x: Array
    omega: Array


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """`rho[k]` holds the mean density at time `t[k]` in each of the cells between `edges`."""

    problem: Problem
    t: Array
    edges: Array
    rho: Array
    stats: Statistics

    def __repr__(self) -> str:
        return f"<Field: {len(self.x)} cells, {len(self.t)} states to t = {self.t[-1]:g}>"

    @property
    def x(self) -> Array:
        """The centres of the cells."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def dx(self) -> float:
        return float(self.edges[-1] - self.edges[0]) / (len(self.edges) - 1)

    @property
    def mass(self) -> Array:
        """The mass at each time."""
        return self.rho.sum(axis=1) * self.dx

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each cell and time: t, x, rho."""
        t, x = np.repeat(self.t, len(self.x)), np.tile(self.x, len(self.t))
        return pd.DataFrame({"t": t, "x": x, "rho": self.rho.ravel()})

    def lagrangian(self, s: ArrayLike | None = None) -> Lagrangian:
        """x(s, t) and ω(s, t) = ρ_c/ρ, by default at the particles' s = i/n.

        With growth, s is a share of the present mass. On a ring it is counted from `x_min`.
        """
        shares = np.linspace(0, 1, self.problem.n + 1) if s is None else np.array(s, float, ndmin=1)
        if shares.ndim > 1 or not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("s must be a flat list of numbers from 0 to 1")
        x, rho = zip(*(quantiles(self.edges, rho, shares) for rho in self.rho), strict=True)
        return Lagrangian(self.t, shares, np.array(x), self.problem.threshold / np.array(rho))


def quantiles(edges: Array, rho: Array, shares: Array) -> tuple[Array, Array]:
    """Where given shares of the mass lie to the left, and the density there."""
    mass = np.concatenate(([0.0], np.cumsum(rho)))
    cell = np.searchsorted(mass, np.clip(shares, _TAIL, 1 - _TAIL) * mass[-1]) - 1
    part = np.clip((shares * mass[-1] - mass[cell]) / rho[cell], 0.0, 1.0)
    return edges[cell] + part * (edges[cell + 1] - edges[cell]), rho[cell]
