"""The numbers that sum up one state of the chain."""

import numpy as np

from chain_model.arrays import Array
from chain_model.problem import Problem

MOMENTS = (
    "centre_of_mass",
    "variance",
    "length",
    "omega_min",
    "omega_max",
    "total_variation",
    "energy",
    "mass",
    "links",
)


def moments(problem: Problem, x: Array, omega: Array, rest: Array) -> dict[str, float]:
    """The paper's moments. Its variance divides by n, though there are n + 1 particles."""
    spread = (x[:-1] if problem.left == "periodic" else x) - x[0]
    centre = spread.mean()
    spread -= centre
    with np.errstate(all="ignore"):
        energy = problem.diffusivity * (rest * problem.resolved.law.potential(omega)).sum()
    values = (
        x[0] + centre,
        (spread * spread).sum() / len(omega),
        x[-1] - x[0],
        omega.min(),
        omega.max(),
        np.abs(np.diff(omega)).sum(),
        energy,
        problem.threshold * rest.sum(),
    )
    return dict(zip(MOMENTS, [*map(float, values), len(omega)], strict=True))
