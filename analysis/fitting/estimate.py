"""Least squares on the continuum solver."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, least_squares

from analysis.fitting.coordinates import Coordinates, Free, bounds_of, uses_exponent
from analysis.fitting.forward import Data, Forward, Route
from analysis.fitting.result import Fit, summarise
from analysis.fitting.uncertainty import covariance
from analysis.inputs import as_problem
from chain_model.arrays import Array, Progress, stage
from chain_model.errors import InputError, SolverError
from chain_model.problem import Parameter, Problem
from chain_model.tables import ReadOptions, read_groups, read_one_group
from macro.grid import Grid
from macro.solver import CELLS

_WEIGHT_EXPONENT = Parameter(0.0, float, "", least=0, most=1)
_WEIGHT_FLOOR = 1e-3  # of the largest observed density; a floor in absolute units would need units
_NUDGE = 3e-3
_MAX_ITERATIONS = 60
_STRAY = 5e-3  # the share of the mass beyond the data from which a fit says so


class Objective:
    """Weighted residuals as a function of the coordinates, and their derivatives."""

    def __init__(
        self, forward: Forward, coordinates: Coordinates, weight_exponent: float, use_spread: bool
    ) -> None:
        self.forward, self.coordinates, self.exponent = forward, coordinates, weight_exponent
        self.grid: Grid | None = None  # kept from solve to solve, so that the loss is smooth
        self.unit = coordinates.densest ** (1 - weight_exponent)
        self._precision = _precision(forward.data.table) if use_spread else 1.0
        self._solved: dict[bytes, tuple[Array, Route]] = {}

    def weights(self, model: Array) -> Array:
        floor = _WEIGHT_FLOOR * self.coordinates.densest
        return np.maximum(np.abs(model), floor) ** -self.exponent / self.unit * self._precision

    def weigh(self, model: Array) -> Array:
        return (model - self.forward.data.rho) * self.weights(model)

    def solve(self, point: Array) -> tuple[Array, Route]:
        if point.tobytes() not in self._solved:
            solved = self.forward.solve(self.coordinates.parameters(point), self.grid)
            self._solved[point.tobytes()] = solved
        return self._solved[point.tobytes()]

    def residuals(self, point: Array) -> Array:
        try:
            return self.weigh(self.solve(point)[0])
        except (InputError, SolverError):
            return np.full(len(self.forward.data.rho), np.inf)  # the optimiser steps back

    def jacobian(self, point: Array, directions: Array) -> Array:
        model, route = self.solve(point)
        columns = []
        for direction in directions:
            nudge = _NUDGE if (self.coordinates.upper - point) @ direction > _NUDGE else -_NUDGE
            nudged = self.forward.retrace(
                self.coordinates.parameters(point + nudge * direction), route
            )
            columns.append((self.weigh(nudged) - self.weigh(model)) / nudge)
        return np.column_stack(columns)

    def minimise(self, start: Array, tolerance: float, at_lower: str = "") -> Any:
        """SciPy's result. The parameter named by `at_lower` is held at its lower bound."""
        held = np.array(self.coordinates.free) == at_lower
        start = np.where(held, self.coordinates.lower + 1e-6, start)
        directions = np.eye(len(start))[~held]
        self.grid, self._solved = None, {}
        self.grid = self.solve(start)[1].grid
        if held.all():
            return OptimizeResult(x=start, cost=np.square(self.residuals(start)).sum() / 2)

        # SciPy sizes its first step by the start, so that is made 1 in every coordinate.
        def point(step: Array) -> Array:
            return start + (step - 1) @ directions

        bounds = self.coordinates.lower, self.coordinates.upper
        result = least_squares(
            lambda step: self.residuals(point(step)),
            np.ones(len(directions)),
            lambda step: self.jacobian(point(step), directions),
            bounds=tuple((bound - start + 1)[~held] for bound in bounds),
            ftol=tolerance, xtol=tolerance, gtol=1e-12, max_nfev=_MAX_ITERATIONS,
        )  # fmt: skip
        result.x = point(result.x)
        return result


def _precision(table: pd.DataFrame) -> Array:
    """One over each spread, with a mean square of 1 so that the loss keeps the data's units."""
    if "spread" not in table or not (table["spread"] > 0).any():
        raise InputError("the observations have no spread, such as an SD, to weigh the fit by")
    typical = table["spread"][table["spread"] > 0].median()
    # A few replicates may agree by chance, and such a point must not take over the fit.
    precision = 1 / table["spread"].fillna(typical).clip(lower=typical / 5).to_numpy()
    return precision / np.sqrt(np.mean(precision**2))


def fit(
    problem: Problem,
    observations: pd.DataFrame | str | os.PathLike[str],
    free: Free,
    weight_exponent: float = 0.0,
    *,
    cells: int | None = None,
    binned: bool = False,
    columns: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    group: str | None = None,
    use_spread: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """Estimate the `free` parameters from densities over time: a table of t, x, rho, or a file.

    The problem gives the force, the ends, the other parameters and a first guess. The run starts
    from the earliest profile, and spans the data unless `x_min` and `x_max` are given. Residuals
    are (model − data) · |model|^−weight_exponent. With `binned`, an observation is the mean over
    its stretch of x, as counts are, and not the value at a point.

    `free` is a list of names, or a dict of names and their bounds (low, high). `use_spread`
    divides residuals by the SD or SEM that the table has beside its means. `cells` is the size of
    the grid, and `columns`, `decimal`, `sheet` and `group` say how to read the table. `progress` is
    told an estimate of the share that is done.
    """
    read = read_one_group(observations, ReadOptions(columns, None, decimal, sheet, group))
    data = Data(as_problem(problem), read, binned)
    coordinates = Coordinates(data, free)
    if (data.frame > 0).sum() <= len(coordinates.free):
        raise InputError("there must be more observations after the start than parameters to fit")
    cells = int(np.clip(8 * len(data.start.x), 256, 2048)) if cells is None else cells
    forward = Forward(data, CELLS.convert("cells", cells), progress)
    weight_exponent = _WEIGHT_EXPONENT.convert("weight_exponent", weight_exponent)
    objective = Objective(forward, coordinates, weight_exponent, use_spread)

    # Means over bins vary smoothly as a front passes, so they lead past false minima.
    sharp = np.isfinite(data.problem.resolved.law.reach)
    forward.binned = binned or sharp
    start = min(coordinates.starts(), key=lambda point: np.square(objective.residuals(point)).sum())
    if (
        sharp or "free" in data.problem.resolved.ends
    ):  # a free end's grid is planned anew after this
        start = objective.minimise(start, 2e-2).x
    forward.binned = binned
    without_threshold = np.inf
    if (
        sharp
        and "threshold" in coordinates.free
        and coordinates.bounds.get("threshold", [0])[0] <= 0
    ):
        pinned = objective.minimise(start, 1e-3, at_lower="threshold")
        without_threshold = pinned.cost
        if pinned.cost < np.square(objective.residuals(start)).sum() / 2:
            start = pinned.x
    result = objective.minimise(start, 1e-4)
    if not result.success:
        raise SolverError(f"the fit did not converge in {_MAX_ITERATIONS} steps; try another start")

    model, route = objective.solve(result.x)
    spread = covariance(
        forward,
        route,
        coordinates.parameters(result.x),
        model,
        objective.weights(model),
        result.jac,
    )
    loss = float(np.mean(result.fun**2) * objective.unit**2)
    remarks = []
    # The likelihood ratio test, at 95 %.
    if without_threshold <= result.cost * np.exp(3.84 / (data.frame > 0).sum()):
        remarks.append("These data show no threshold: a threshold of zero fits them as well.")
    if route.strayed > _STRAY:
        remarks.append(
            f"The model loses {100 * route.strayed:.2g} % of its mass beyond the data's range, "
            "through a free end. For a closed channel, set left and right to fixed."
        )
    if "spread" in data.table:
        remarks.append(
            "Each point is weighed by its spread." if use_spread
            else "The spread is not used; --use-spread weighs the fit by it."
        )  # fmt: skip
    return summarise(data, coordinates, result.x, spread, model, loss, forward.solves, remarks)


def _reading(options: dict[str, Any], **defaults: str) -> ReadOptions:
    """Takes the keywords that say how to read a table out of `options`."""
    names = ("columns", "decimal", "sheet", "group")
    given: Any = {name: options.pop(name, None) or defaults.get(name) for name in names}
    return ReadOptions(**given)


def fit_groups(
    problem: Problem,
    observations: pd.DataFrame | str | os.PathLike[str],
    free: Free,
    weight_exponent: float = 0.0,
    **options: Any,
) -> dict[str, Fit]:
    """A `fit` for each group in the observations, such as each condition, by its label.

    The arguments are those of `fit`. Its `group` is "each" here, unless it is given.
    """
    found: Any = read_groups(observations, _reading(options, group="each")).items()
    return {name: fit(problem, rows, free, weight_exponent, **options) for name, rows in found}


def compare_forces(
    problem: Problem,
    observations: pd.DataFrame | str | os.PathLike[str],
    forces: Iterable[Any],
    free: Free,
    weight_exponent: float = 0.0,
    **options: Any,
) -> pd.DataFrame:
    """Fit each force law and rank them by AIC: force, loss, aic, delta_aic, and the `fit` itself.

    `exponent` is fitted only for the laws that have one, and `threshold` only for those of
    finite range. A law that cannot be fitted comes last, with its `error`.
    """
    rows: list[tuple[Any, ...]] = []
    failure = InputError("name at least one force to compare")
    read: Any = read_one_group(observations, _reading(options))
    forces, progress = list(forces), options.pop("progress", None)
    for k, force in enumerate(forces):
        options["progress"] = stage(progress, k / len(forces), (k + 1) / len(forces))
        candidate = as_problem(problem).replace(force=force)
        has = {
            "exponent": uses_exponent(candidate),
            "threshold": np.isfinite(candidate.resolved.law.rest),
        }
        names = {name: pair for name, pair in bounds_of(free).items() if has.get(name, True)}
        try:
            found = fit(candidate, read, names, weight_exponent, **options)
            rows.append((str(force), found.loss, found.aic, found, ""))
        except (InputError, SolverError) as error:
            rows.append((str(force), np.nan, np.nan, None, str(error)))
            failure = InputError(f"no force could be fitted: {error}")
    table = pd.DataFrame(rows, columns=["force", "loss", "aic", "fit", "error"])
    if table["fit"].isna().all():
        raise failure
    table.insert(3, "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values("aic", ignore_index=True)
