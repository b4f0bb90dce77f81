"""The parcels into which traits cut the initial density, and the cells that they fill."""

import numpy as np

from chain_model.arrays import Array, Indices
from chain_model.problem import Problem, initial_places
from chain_model.problem.traits import SIZE, STIFFNESS

_PER_CELL = 2
_JUMP = 1e-3  # the least change of a trait, as a share of it, for which a border is looked for


def cut_parcels(problem: Problem, cells: int) -> tuple[Array, Array]:
    """The traits of each parcel, and the mass over ρ_c before each, with the whole at the end."""
    profile, traits = problem.resolved.profile, problem.resolved.traits
    ring, period = problem.left == "periodic", problem.x_max - problem.x_min
    particles = initial_places(problem) if traits.arrays else np.empty(0)

    def at(places: Array) -> Array:
        x = profile.origin + places
        owners = np.searchsorted(particles, places).clip(1, problem.n) % (problem.n + 1 - ring)
        known = {name: values[owners] for name, values in traits.arrays.items()}
        return traits.at(problem.x_min + (x - problem.x_min) % period if ring else x, known)

    edges = np.linspace(*profile.support, _PER_CELL * cells + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    sampled = at(middles)
    scale = np.maximum(np.abs(sampled[:, :-1]), np.abs(sampled[:, 1:])) + 1e-300

    def contrast(a: Array, b: Array, which: Indices) -> Array:
        return np.asarray((np.abs(a - b) / scale[:, which]).max(axis=0))

    (gaps,) = np.nonzero((np.abs(np.diff(sampled)) / scale).max(axis=0) > _JUMP)
    low, high, left, right = (
        middles[gaps],
        middles[gaps + 1],
        sampled[:, gaps],
        sampled[:, gaps + 1],
    )
    whole = contrast(left, right, gaps)
    for _ in range(40 if len(gaps) else 0):  # a smooth change soon drops out
        middle = (low + high) / 2
        found = at(middle)
        behind = contrast(left, found, gaps) > contrast(found, right, gaps)
        low, high = np.where(behind, low, middle), np.where(behind, middle, high)
        left, right = np.where(behind, left, found), np.where(behind, found, right)
        sharp = contrast(left, right, gaps) > 0.3 * whole
        gaps, low, high, whole = gaps[sharp], low[sharp], high[sharp], whole[sharp]
        left, right = left[:, sharp], right[:, sharp]
    edges[gaps + 1] = high
    if traits.arrays:
        inside = (particles > edges[0]) & (particles < edges[-1])
        edges = np.union1d(edges, particles[inside])
    rows, masses = at((edges[:-1] + edges[1:]) / 2), profile.cumulative(edges)
    masses[0], masses[-1] = 0.0, profile.mass
    begins = np.append(True, np.diff(rows).any(axis=0))
    return rows[:, begins].copy(), masses[np.append(begins, True)] / problem.threshold


def unrolled(traits: Array, marks: Array, ring: bool) -> tuple[Array, Array]:
    """On a ring, the parcels of the turn before come first: they fill the first cells."""
    if not ring:
        return traits, marks
    return np.tile(traits, 2), np.append(marks[:-1] - (marks[-1] - marks[0]), marks)


def in_series(
    traits: Array, marks: Array, u: Array, dx: float, size: Array, stiffness: Array
) -> tuple[Array, Array]:
    """The size and stiffness of each cell, whose parcels act as springs in series.

    A cell with next to no mass keeps the given `size` and `stiffness`.
    """
    labels, rooms = dx * np.append(0.0, u.cumsum()), np.diff(marks) * traits[SIZE]
    room, give = (
        np.diff(np.interp(labels, marks, np.append(0.0, parts.cumsum())))
        for parts in (rooms, rooms / traits[STIFFNESS])
    )
    filled = (u > 1e-6 * u.max()) & (give > 0)
    return (
        np.divide(room, u * dx, out=size.copy(), where=filled),
        np.divide(room, give, out=stiffness.copy(), where=filled),
    )
