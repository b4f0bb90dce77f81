"""A force without a formula: a smooth falling curve over the range of ω that the data cover."""

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter1d

from chain_model.arrays import Array
from chain_model.errors import InputError
from chain_model.tables import Curve

_KNOTS, _POINTS_PER_KNOT = 17, 4
_FADE = 3.0  # beyond the data, the force falls to 0 within this many times the last ω


class LearnedForce:
    """−df/d log ω is linear between knots that are even in log ω, and never negative.

    Its values there are the coefficients. Only a free end shows the force itself, and not just its
    differences. Then f at the last knot is one more coefficient, and else it is 0.
    """

    def __init__(self, omega: Array, has_level: bool) -> None:
        low, high = np.quantile(omega[omega > 0], [0.002, 0.998])
        if not high > 1.02 * low:
            raise InputError(f"the data have ω = {low:.3g} alone, so they cannot show a force law")
        count = (_KNOTS - 1) * _POINTS_PER_KNOT + 1
        self.w, share = np.geomspace(low, high, count), np.linspace(0, _KNOTS - 1, count)
        hats = np.maximum(1 - np.abs(share[:, None] - np.arange(_KNOTS)), 0.0)
        falls = cumulative_trapezoid(hats[::-1], dx=1 / (count - 1), axis=0, initial=0)[::-1]
        self.basis = np.hstack([falls, np.ones((count, 1))]) if has_level else falls
        self.names = [f"force {k}" for k in range(_KNOTS)] + ["force level"] * has_level
        self.bends = np.diff(np.eye(len(self.names))[:_KNOTS], 2, axis=0)
        self.unit = 1.0  # of the coefficients: about the whole fall of the force

    def curve(self, coefficients: Array) -> Curve:
        """Straight on below the data, and down to 0 beyond them."""
        w, f = self.w, self.unit * (self.basis @ coefficients)
        slopes = np.diff(f) / np.diff(w)
        w, f = np.append(0.0, w), np.append(f[0] - slopes[0] * w[0], f)
        if f[-1] > 0:
            w, f = (
                np.append(w, min(w[-1] + f[-1] / max(-slopes[-1], 1e-300), _FADE * w[-1])),
                np.append(f, 0.0),
            )
        return Curve(("w", "f"), w, f)

    def table(self, coefficients: Array, covariance: Array, quantile: float) -> pd.DataFrame:
        """w, f, the band from low to high, and whether the data have `covered` that w."""
        curve, variance = (
            self.curve(coefficients),
            ((self.basis @ covariance) * self.basis).sum(axis=1),
        )
        half = np.full(len(curve.x), np.nan)
        by_chance = quantile * np.sqrt(np.maximum(variance, 0.0))
        half[1 : len(self.w) + 1] = self.unit * np.hypot(by_chance, self._rounding(coefficients))
        columns = {"w": curve.x, "f": curve.y, "low": curve.y - half, "high": curve.y + half}
        return pd.DataFrame(columns | {"covered": ~np.isnan(half)})

    def _rounding(self, coefficients: Array) -> Array:
        """How much of a kink between two knots the curve may have rounded off."""
        bends = maximum_filter1d(np.pad(np.abs(self.bends @ coefficients), 1, "edge"), 3)
        at_points = np.interp(np.linspace(0, _KNOTS - 1, len(self.w)), np.arange(_KNOTS), bends)
        return np.asarray(at_points / (4 * (_KNOTS - 1)))
