"""What a fit found, and how far to trust it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from analysis.fitting.coordinates import LOGARITHMIC, Coordinates
from chain_model.arrays import Array
from chain_model.problem import Problem

_VAGUEST = 5.0  # a positive parameter is determined if it is known to within this factor


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    `table` has a row for each parameter: value, standard_error, the 95 % interval from low to
    high, at_bound and determined. `notes` says that in words, and what was read.
    `predictions` has t, x, rho and model; for tracks it has table, t, id, x, model, and the `start`
    of the window. `problem` is the fitted problem, whose time starts at the first observation.
    `force` is None, or a learned force: w, f, a 95 % band from low to high, and `covered`.
    `loss` is the mean squared residual, `aic` Akaike's criterion, and `solves` counts the runs.
    """

    problem: Problem
    table: pd.DataFrame
    loss: float
    aic: float
    notes: list[str]
    predictions: pd.DataFrame
    solves: int
    force: pd.DataFrame | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.table["value"].items())

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(self.table["standard_error"].items())

    def __repr__(self) -> str:
        summary = f"loss {self.loss:.6g}, AIC {self.aic:.1f}, {self.solves} forward solves"
        table = [self.table.to_string(float_format="{:.5g}".format)] * (len(self.table) > 0)
        return "\n".join([*table, summary, *self.notes])


class Evidence(NamedTuple):
    """What a fit has found, beside its coordinates."""

    problem: Problem
    predictions: pd.DataFrame
    loss: float  # the mean over the predictions,
    compared: int  # of which so many are no part of the start
    freedom: int
    solves: int
    notes: list[str]


def summarise(found: Evidence, coordinates: Coordinates, point: Array, covariance: Array) -> Fit:
    def values_at(where: Array) -> Array:
        return np.array(list(coordinates.parameters(where).values()))

    values, nudges = values_at(point), 1e-6 * np.eye(len(point))
    slopes = np.array([values_at(point + nudge) - values for nudge in nudges]).T / 1e-6
    errors = np.sqrt(np.maximum(np.diag(slopes @ covariance @ slopes.T), 0.0))
    quantile = stats.t.ppf(0.975, found.freedom)
    half_width = quantile * errors
    near = 5e-3 * np.minimum(coordinates.upper - coordinates.lower, 1.0)
    at_bound = np.minimum(point - coordinates.lower, coordinates.upper - point) < near
    # A drift or growth of zero is a finding, if the interval is narrow on the scale of the data.
    can_vanish = ~np.isin(coordinates.free, [*LOGARITHMIC, "threshold"])
    determined = half_width < np.maximum(np.abs(values), can_vanish * 0.1 * np.abs(np.diag(slopes)))
    positive = np.isin(coordinates.free, LOGARITHMIC)
    factor = np.exp(half_width / np.maximum(np.abs(values), half_width / 100 + 1e-300))
    determined = np.where(positive, factor < _VAGUEST, determined)
    # A parameter that could cross its whole range unnoticed has no error to speak of.
    unseen = np.sqrt(np.diag(covariance)) > np.maximum(coordinates.upper - coordinates.lower, 100)
    errors[unseen], half_width[unseen], factor[unseen & positive] = np.inf, np.inf, np.inf
    determined &= ~unseen
    table = pd.DataFrame(
        {
            "value": values,
            "standard_error": errors,
            "low": np.where(positive, values / factor, values - half_width),
            "high": np.where(positive, values * factor, values + half_width),
            "at_bound": at_bound,
            "determined": determined,
        },
        index=pd.Index(coordinates.free, name="parameter"),
    )
    variance = max(found.loss * len(found.predictions) / found.compared, 1e-300)
    aic, notes, force = found.compared * np.log(variance) + 2 * (len(point) + 1), found.notes, None
    if learned := coordinates.learned:
        own = slice(-len(learned.names), None)
        table, force = table[: own.start], learned.table(point[own], covariance[own, own], quantile)
        level = "" if "force level" in learned.names else ", up to a constant that no end shows"
        notes = [
            *notes,
            f"Learned the force for ω from {learned.w[0]:.3g} to {learned.w[-1]:.3g}{level}.",
        ]
    notes = [*notes, *_remarks(table)]
    return Fit(
        found.problem, table, found.loss, float(aic), notes, found.predictions, found.solves, force
    )


def _remarks(table: pd.DataFrame) -> list[str]:
    pushed = table["at_bound"] & np.isfinite(table["standard_error"])  # and not there by chance
    notes = [f"{name} is at a bound of its range." for name in table.index[pushed]]
    return notes + [
        f"{name} is not determined by the data." for name in table.index[~table["determined"]]
    ]
