"""Distances between densities that are constant on links or on cells."""

from dataclasses import dataclass

import numpy as np

from chain_model.arrays import Array
from chain_model.problem import Problem
from chain_model.simulation import ChainRun
from macro import Field
from macro.field import quantiles


@dataclass(frozen=True, eq=False)
class Histogram:
    """The mass to the left of each edge. With a `period`, the pattern repeats on both sides."""

    edges: Array
    cumulative: Array
    period: float = 0.0

    @classmethod
    def of_masses(cls, problem: Problem, edges: Array, masses: Array) -> "Histogram":
        period = problem.x_max - problem.x_min if problem.left == "periodic" else 0.0
        return cls(edges, np.concatenate(([0.0], np.cumsum(masses))), period)

    @classmethod
    def of(cls, run: ChainRun | Field, k: int) -> "Histogram":
        if isinstance(run, Field):
            return cls.of_masses(run.problem, run.edges, run.rho[k] * run.dx)
        return cls.of_masses(run.problem, run.x[k], run.rest[k] * run.problem.threshold)

    @property
    def mass(self) -> float:
        return float(self.cumulative[-1])

    @property
    def density(self) -> Array:
        """Infinite between particles that coincide."""
        with np.errstate(divide="ignore"):
            return np.diff(self.cumulative) / np.diff(self.edges)

    def mass_before(self, x: Array) -> Array:
        turns = np.floor((x - self.edges[0]) / self.period) if self.period else 0.0
        return np.interp(x - turns * self.period, self.edges, self.cumulative) + turns * self.mass

    def drawable(self, start: float, most: int = 10_000) -> tuple[Array, Array]:
        """Edges and finite densities for at most about `most` steps. A ring is cut at `start`."""
        edges = np.append(self.edges[: -1 : -(-len(self.edges) // most)], self.edges[-1])
        if self.period:
            edges = np.append(
                start + (edges[:-1] - start) % self.period, [start, start + self.period]
            )
        edges = edges[
            np.unique(np.round((edges - edges.min()) / (np.ptp(edges) or 1), 9), return_index=True)[
                1
            ]
        ]
        return edges, self.means(edges)

    def means(self, edges: Array) -> Array:
        """The mean density between other edges."""
        return np.diff(self.mass_before(edges)) / np.diff(edges)


def _common_edges(a: Histogram, b: Histogram) -> Array:
    if a.period:
        start = b.edges[0]
        return np.union1d(start + (a.edges - start) % a.period, b.edges)
    # One place before all others counts a point mass at the left end.
    return np.union1d(np.append(a.edges, np.nextafter(a.edges[0], -np.inf)), b.edges)


def l1_density(a: Histogram, b: Histogram) -> float:
    """∫ |ρ_a − ρ_b| dx, exactly."""
    x = _common_edges(a, b)
    return float(np.abs(np.diff(a.mass_before(x) - b.mass_before(x))).sum())


def wasserstein(a: Histogram, b: Histogram) -> float:
    """The mean distance over which mass must move to turn one shape into the other (W₁)."""
    x = _common_edges(a, b)
    excess, width = a.mass_before(x) / a.mass - b.mass_before(x) / b.mass, np.diff(x)
    if a.period:  # mass may go round either way; the best offset is the median
        middles = (excess[:-1] + excess[1:]) / 2
        order = np.argsort(middles)
        excess -= middles[order[np.searchsorted(np.cumsum(width[order]), a.period / 2)]]
    left, right = np.abs(excess[:-1]), np.abs(excess[1:])
    crossing = excess[:-1] * excess[1:] < 0
    mean = (left + right) / 2 - crossing * left * right / np.maximum(left + right, 1e-300)
    return float((mean * width).sum())


def l1_omega(chain: Histogram, field: Histogram, threshold: float) -> float:
    """∫ |ω_chain − ω_field| ds, with s the share of the mass, by the midpoint rule."""
    count = 8 * max(len(chain.edges), len(field.edges))
    s = (np.arange(count) + 0.5) / count
    link = np.searchsorted(chain.cumulative, s * chain.mass) - 1
    if field.period:
        s = (s + field.mass_before(chain.edges[:1]) / field.mass) % 1
    rho = quantiles(field.edges, field.density, s)[1]
    return threshold * float(np.abs(1 / chain.density[link] - 1 / rho).mean())
