"""Does the chain converge to the continuum? (theo:limit)"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

import macro
from analysis.distances import Histogram, l1_density, l1_omega, wasserstein
from analysis.inputs import as_problem
from chain_model.arrays import Array, Progress, stage
from chain_model.errors import InputError
from chain_model.problem import PARAMETERS, Problem, recut
from chain_model.simulation import integrate
from macro.solver import CELLS

DEFAULT_NS = (20, 40, 80, 160, 320, 640)
_MOST_CELLS = 65_536  # unless more are asked for
_AFFORDABLE = 1e7  # cells × steps of a reference that is still refined unasked


def check_limit(
    problem: Problem,
    ns: Iterable[int] = DEFAULT_NS,
    *,
    cells: int | None = None,
    continuum: Problem | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Compare chains of several sizes with the continuum at `t_end`. One row for each n.

    `l1_density`, `l1_omega` and `wasserstein` are the errors, and `order` is that of `l1_density`
    from the row above. `reference_error` is the L¹ distance from the continuum on half as many
    cells at four times `tol`, and `reference_too_coarse` marks the rows whose error is less than
    twice that. `fitted_order` and `converges` are the same in all rows, and `attrs["verdict"]`
    puts them in words. Without `cells`, the grid is refined while that is needed and cheap.
    `continuum` is another problem to solve as the reference.
    """
    problem = as_problem(problem)
    sizes = sorted({PARAMETERS["n"].convert("n", n) for n in ns})
    if not sizes:
        raise InputError("ns must hold at least one number of links")
    exact = as_problem(continuum or problem).replace(
        frames=1, method="adaptive", t_end=problem.t_end
    )
    refine = cells is None
    cells = CELLS.convert(
        "cells", min(max(8 * sizes[-1], 4096), _MOST_CELLS) if cells is None else cells
    )

    def reference(count: int, tol: float, *shares: float) -> macro.Field:
        return macro.solve(
            exact.replace(tol=np.clip(tol, 1e-10, 0.1)), count, progress=stage(progress, *shares)
        )

    tol = exact.tol
    other = reference(cells // 2 if cells >= 2 * CELLS.least else 2 * cells, 4 * tol, 0.0, 0.15)
    field, chains = reference(cells, tol, 0.15, 0.6), []
    for n, shares in zip(sizes, pairwise(np.linspace(0.6, 0.8, len(sizes) + 1)), strict=True):
        run = integrate(recut(problem, n, frames=1), progress=stage(progress, *shares))
        chains.append(Histogram.of(run, -1))
    noise = problem.tol * problem.mass
    while True:
        fine = Histogram.of(field, -1)
        reference_error = l1_density(Histogram.of(other, -1), fine)
        enough = l1_density(chains[-1], fine) >= 5 * reference_error
        enough |= l1_density(chains[-1], fine) <= noise
        if (
            enough
            or not refine
            or cells * field.stats.steps > _AFFORDABLE
            or 2 * cells > _MOST_CELLS
        ):
            break
        cells, tol = 2 * cells, tol / 4
        other, field = field, reference(cells, tol, 0.8, 1.0)

    table = pd.DataFrame(
        {
            "n": sizes,
            "l1_density": [l1_density(chain, fine) for chain in chains],
            "l1_omega": [l1_omega(chain, fine, problem.threshold) for chain in chains],
            "wasserstein": [wasserstein(chain, fine) for chain in chains],
        }
    )
    blur = 3 * wasserstein(Histogram.of(other, -1), fine) + 3 * problem.tol * np.ptp(fine.edges)
    return _judge(table, reference_error, cells, noise, blur)


def fitted_order(sizes: Any, errors: Any) -> float:
    """The p of errors ≈ C / size^p, by least squares. NaN for a single size."""
    if len(sizes) < 2:
        return np.nan
    return -float(np.polyfit(np.log(sizes), np.log(np.maximum(errors, 1e-300)), 1)[0])


def _falls(n: Array, errors: Array, least_order: float) -> bool:
    """Whether errors fall at some order, both over all n and over the larger half of them."""
    last = slice(max(min(len(n) // 2, len(n) - 3), 0), None)
    return min(fitted_order(n, errors), fitted_order(n[last], errors[last])) >= least_order


def _judge(
    table: pd.DataFrame, reference_error: float, cells: int, noise: float, blur: float
) -> pd.DataFrame:
    """An L¹ error below `noise`, or a Wasserstein one below `blur`, is the solvers' own."""
    n, errors, distances = (table[name].to_numpy() for name in ("n", "l1_density", "wasserstein"))
    table["order"] = np.append(np.nan, -np.diff(np.log(errors + 1e-300)) / np.diff(np.log(n)))
    table["reference_error"] = reference_error
    table["reference_too_coarse"] = coarse = np.maximum(errors, noise) < 2 * reference_error
    table["fitted_order"] = order = fitted_order(n, errors)

    # Errors that the reference cannot resolve say nothing, for or against. The L¹ error falls
    # unevenly at a jump, so the smoother Wasserstein distance is held to the higher order.
    kept = 0 if coarse.all() else len(n) - int(np.argmin(coarse[::-1]))
    falling = _falls(n[:kept], errors[:kept], 0.25)
    falling &= bool(distances[-1] <= blur) or _falls(n, distances, 0.4)
    table["converges"] = converges = bool(errors[-1] <= noise or falling)
    span = f"from {errors[0]:.2e} at n = {n[0]} to {errors[-1]:.2e} at n = {n[-1]}"
    if errors[-1] <= noise:
        verdict = "The chain converges: it equals the continuum to within tol."
    elif converges:
        verdict = f"The chain converges at order {order:.2f}: the L1 error falls {span}."
    elif kept < 2:
        verdict = "Undecided: it takes two values of n whose errors the reference can resolve."
    else:
        verdict = f"The chain does not converge to this continuum: the L1 error goes {span}."
    if coarse[-1]:
        verdict += (
            f" The reference is too coarse for n = {n[-1]}: its own error is about "
            f"{reference_error:.1e} on {cells:,} cells. Give it more cells, and a smaller tol."
        )
    table.attrs.update(verdict=verdict, cells=cells)
    return table
