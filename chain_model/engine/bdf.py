"""Variable-step BDF2, written as one implicit Euler step from an extrapolated state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array
from chain_model.engine.blocks import in_blocks
from chain_model.engine.linearisation import Start


@dataclass(frozen=True)
class Trend:
    """The history of a quantity: its last change, its present rate, and its estimated error."""

    change: Array
    rate: Array
    error: Array
    old_rate: Array | None = None  # kept for a quantity that is stepped explicitly

    @classmethod
    def at_start(cls, rate: Array) -> "Trend":
        return cls(np.zeros_like(rate), rate, np.zeros_like(rate))


class Estimate(NamedTuple):
    """The error that a step adds, and the error of the whole run before it."""

    added: float = 0.0
    earlier: float = 0.0

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.added * factor, self.earlier * factor)

    def plus(self, added: float) -> "Estimate":
        return Estimate(self.added + added, self.earlier)


class Step(NamedTuple):
    """A step of size h after one of size `last`. With `last` = 0 it is implicit Euler.

    Newton's method must fit the worst link's w to the relative `tolerance`.
    """

    h: float
    last: float
    tolerance: float

    @property
    def ratio(self) -> float:
        return self.h / self.last if self.last else 0.0

    @property
    def memory(self) -> float:
        """The share of the last change that is repeated before the implicit solve."""
        return self.ratio**2 / (1 + 2 * self.ratio)

    @property
    def effective(self) -> float:
        """The size of the implicit Euler step that follows."""
        return self.h * (1 + self.ratio) / (1 + 2 * self.ratio)

    def predict(self, trend: Trend) -> Array:
        """The change that the last three states foretell."""
        curving = self.ratio**2
        return _combine(self.h + curving * self.last, trend.rate, -curving, trend.change)

    def foresee(
        self,
        trend: Trend,
        predicted: Array,
        w: Array,
        grown: Array,
        length: Array | float,
        reach: float,
    ) -> tuple[Array, Array, Start]:
        """For links at w, which growth alone takes to `grown`: where the implicit solve starts
        from, where it is predicted to end, and how to linearise first."""

        def stretch(grown: Array, length: Array, *moves: Array) -> tuple[Array, Array, Array]:
            last_left, last_right, left, right = moves
            last = (last_right - last_left) / length
            return grown + self.memory * last, grown + (right - left) / length, last

        at_both_nodes = trend.change[:-1], trend.change[1:], predicted[:-1], predicted[1:]
        unmoved, foreseen, last = in_blocks(stretch, grown, length, *at_both_nodes)
        return unmoved, foreseen, Start.foreseen(w, foreseen, last, self.ratio, reach)

    def conclude(
        self, old: Trend, change: Array, predicted: Array, damp: Callable[[Array], Array] | None
    ) -> tuple[Trend, Estimate]:
        """The history after an implicit step, and its error. Without `damp` none is estimated.

        `damp` carries an error through the step. Errors are summed with their signs, so those of
        single contacts cancel, as they do in the solution.
        """
        rate = _combine(1 / self.effective, change, -self.memory / self.effective, old.change)
        if damp is None:
            return Trend(change, rate, old.error), Estimate()
        share = self.h / (self.h + 2 * self.last) if self.last else 0.5
        added, earlier = damp(share * (change - predicted)), damp(old.error)
        return Trend(change, rate, added + earlier), Estimate(largest(added), largest(earlier))

    def explicit_change(self, trend: Trend) -> Array:
        """The change of a quantity that is not stiff, to second order."""
        return self.memory * trend.change + self.effective * self._extrapolated_rate(trend)

    def conclude_explicit(
        self, old: Trend, change: Array, rate: Array, weights: Array | float
    ) -> tuple[Trend, Estimate]:
        """The history after an explicit step, and the error of its weighted running sum."""
        added = change - self.h / 2 * (old.rate + rate)  # the trapezoid is 8 times as accurate
        sizes = (largest(np.cumsum(error * weights)) for error in (added, old.error))
        return Trend(change, rate, old.error + added, old.rate), Estimate(*sizes)

    def _extrapolated_rate(self, trend: Trend) -> Array:
        if trend.old_rate is None:
            return trend.rate
        return trend.rate + self.ratio * (trend.rate - trend.old_rate)


def _combine(a: float, x: Array, b: float, y: Array) -> Array:
    return in_blocks(lambda x, y: (a * x + b * y,), x, y)[0]


def largest(values: Array | float) -> float:
    """The largest magnitude."""
    if isinstance(values, float):
        return abs(values)
    return float(max(values.max(), -values.min()))
