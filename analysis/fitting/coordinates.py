"""Coordinates of order one for the free parameters, whatever the units of the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from analysis.fitting.forward import Data
from chain_model.arrays import Array
from chain_model.errors import InputError, unknown
from chain_model.problem import Problem, make_force

FITTABLE = ("diffusivity", "threshold", "exponent", "growth", "capacity", "drift")
LOGARITHMIC = ("diffusivity", "exponent", "capacity")
Free = str | Sequence[str] | Mapping[str, Any]  # names, perhaps each with its (low, high)


def uses_exponent(problem: Problem) -> bool:
    w = np.array([0.3, 0.6, 0.9, 1.5])
    other = make_force(problem.force, abs(problem.exponent) + 0.5)
    return not np.array_equal(other(w), problem.resolved.law(w), equal_nan=True)


def bounds_of(free: Free) -> dict[str, tuple[float, float] | None]:
    """Each free parameter with the bounds that were given. An open side is infinite."""
    if not isinstance(free, Mapping):
        return dict.fromkeys([free] if isinstance(free, str) else free)
    found: dict[str, tuple[float, float] | None] = dict.fromkeys(free)
    for name, pair in free.items():
        if pair is None:
            continue
        try:
            low, high = [pair] if isinstance(pair, str) else list(pair)
            low, high = (
                float(-np.inf if low is None else low),
                float(np.inf if high is None else high),
            )
        except (TypeError, ValueError):
            raise InputError(
                f"the bounds of {name} must be a pair (low, high), not {pair!r}; "
                "a first guess goes into the problem"
            ) from None
        if not max(low, -np.inf if name == "drift" else 0.0) < high:
            raise InputError(f"the bounds of {name} leave it no value: from {low:g} to {high:g}")
        found[name] = low, high
    return found


class Coordinates:
    """Each coordinate is a quantity that the data see directly, so that valleys are straight.

    For `diffusivity` that is the mean of the diffusion coefficient over the observed densities,
    and for `growth` the rate α ρ*.
    """

    def __init__(self, data: Data, free: Free) -> None:
        self.problem, self.free = data.problem, list(bounds_of(free))
        self.bounds = {name: pair for name, pair in bounds_of(free).items() if pair}
        self._fixed_units: dict[str, float] = {}
        for name in self.free:
            if name not in FITTABLE:
                raise InputError(unknown("parameter to fit", name, FITTABLE))
        if not self.free:
            raise InputError(f"name at least one parameter to fit, of {', '.join(FITTABLE)}")
        if "drift" in self.free and self.problem.resolved.drift.uses:
            raise InputError("only a constant drift can be fitted")
        if "exponent" in self.free and not uses_exponent(self.problem):
            raise InputError(f"the force {self.problem.force!r} has no exponent to fit")
        self.densest, self.duration = float(data.rho.max()), float(data.times[-1])
        self.length = float(np.ptp(data.x))
        self._densities = np.array(
            [max(np.quantile(data.rho, 0.1), 0.05 * self.densest), self.densest]
        )
        self._densities[0] = min(self._densities[0], 0.9 * self.densest)
        reach = self.problem.resolved.law.reach
        limits = {
            "diffusivity": np.log([1e-8, 1e3]),
            "threshold": [1e-3, 0.98 * reach if np.isfinite(reach) else 1e3],
            "exponent": np.log([0.2, 10]),
            "growth": [0, 100],
            "capacity": np.log([1e-2, 1e2]),
            "drift": [-20, 20],
        }
        self.lower, self.upper = np.array([limits[name] for name in self.free], dtype=float).T
        for name in self.bounds:
            self._narrow(name)

    def _narrow(self, name: str) -> None:
        """Take given bounds. They are a box only if the unit does not follow other parameters."""
        k, values = self.free.index(name), {name: getattr(self.problem, name) for name in FITTABLE}
        unit = self._fixed_units[name] = self._unit(name, values)
        low, high = np.array(self.bounds[name]) / unit
        least = -np.inf if name == "drift" else 0.0
        given = low > least or (low == 0 and name == "growth"), high < np.inf
        if name in LOGARITHMIC:
            low, high = np.log(np.maximum([low, high], 1e-300))
        span = self.upper[k] - self.lower[k]
        if given[0]:
            self.lower[k] = low
        if given[1]:
            self.upper[k] = high
        if self.lower[k] >= self.upper[k] and given[0]:
            self.upper[k] = low + span
        elif self.lower[k] >= self.upper[k]:
            self.lower[k] = high - span if name in (*LOGARITHMIC, "drift") else 1e-3 * high

    def starts(self) -> list[Array]:
        """The problem's own values, and others that suit the scales of the data."""
        problem = self.problem
        values = {name: getattr(problem, name) for name in FITTABLE}
        values["drift"] = float(problem.resolved.drift(np.zeros(1), 0.0)[0])
        own = np.zeros(len(self.free))
        if "threshold" in self.free:
            highest = 0.8 * self.upper[self.free.index("threshold")] * self.densest
            values["threshold"] = min(values["threshold"], highest)
        for k, name in enumerate(self.free):
            scaled = values[name] / self._unit(name, values)
            own[k] = np.log(max(scaled, 1e-30)) if name in LOGARITHMIC else scaled
        typical = {"diffusivity": np.log(5e-3), "threshold": 0.4, "growth": 0.5, "capacity": 0.0}
        suited = np.array([typical.get(name, own[k]) for k, name in enumerate(self.free)])
        margin = 1e-4 * (self.upper - self.lower)
        return [np.clip(start, self.lower + margin, self.upper - margin) for start in (own, suited)]

    def parameters(self, point: Array) -> dict[str, float]:
        values = {name: getattr(self.problem, name) for name in FITTABLE}
        scaled = dict(zip(self.free, point, strict=True))
        for name in ("threshold", "exponent", "capacity", "drift", "growth", "diffusivity"):
            if name in scaled:
                size = np.exp(scaled[name]) if name in LOGARITHMIC else scaled[name]
                values[name] = float(size * self._unit(name, values))
        return {name: values[name] for name in self.free}

    def _unit(self, name: str, values: dict[str, float]) -> float:
        if name in self._fixed_units:
            return self._fixed_units[name]
        if name == "growth":
            return 1 / (self.duration * (values["capacity"] or self.densest))
        if name == "diffusivity":
            u = self._densities / values["threshold"]
            pressure = make_force(self.problem.force, values["exponent"])(1 / u)
            slope = float((pressure[1] - pressure[0]) / (u[1] - u[0]))
            return self.length**2 / self.duration / (slope if 0 < slope < np.inf else 1.0)
        return {"exponent": 1.0, "drift": self.length / self.duration}.get(name, self.densest)
