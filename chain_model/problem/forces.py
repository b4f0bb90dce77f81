"""Force laws f(ω), each with its stiffness −f′ and its potential."""

import math
from collections.abc import Callable, Set
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chain_model.arrays import EPS, NO_VALUES, Array
from chain_model.engine import (
    FARTHEST,
    NEAREST,
    NO_PROGRAM,
    POROUS_LAW,
    POWER_LAW,
    PROGRAM_LAW,
    Law,
    replace,
)
from chain_model.errors import InputError, unknown
from chain_model.problem.constants import Constants
from chain_model.problem.functions import Function

NAMED_FORCES = ("linear", "quadratic", "power", "porous")
_FLOOR = 1e-4  # below this ω, differences of a bounded force keep their width
_CORE = 1e9  # the stiffness of a crushed link, over f(0)
# The ω at which a law is sampled: over all scales, and evenly up to 4, where laws have their shape.
_SURVEY = np.union1d(np.geomspace(NEAREST, FARTHEST, 1105), np.arange(1, 513) / 128)
_APPROACH = np.geomspace(EPS / 2, 0.5, 300)  # distances of further samples from an edge, over it
_LEAST_STEP = 0.5005 * EPS  # just enough to reach the next float
_HALVINGS = 52  # one for each bit of a float
_ZOOMS = 8  # each makes an interval 256 times narrower, which together is more than a float's bits
_LARGEST_FORCE = 1e200  # it leaves room for sums and products
_ROUNDING = 1e-13  # of a force; a smaller rise is none
_SMALL_FORCE = 1e-2  # of the median; a force that is smaller has no finer rounding
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Force:
    """A force law. Call it on an array of ω. What solvers must know of it is found by sampling."""

    form = PROGRAM_LAW
    exponent = 0.0
    always_finite = False
    names: Set[str] = frozenset()  # those that its formula uses
    functions: tuple[Function, ...] = ()  # the user's, unless it has a name

    def __call__(self, w: Array) -> Array:
        raise NotImplementedError

    def stiffness(self, w: Array) -> Array:
        """−f′, by a difference that shrinks towards the reach, never to straddle the kink there."""
        w = np.maximum(w, 0.0 if self.bounded else NEAREST)
        scale = np.maximum(w, _FLOOR if self.bounded else 0.0)
        distance = np.minimum(np.abs(self.reach - w), scale)
        ahead = w + np.maximum(np.sqrt(EPS * scale * distance), _LEAST_STEP * scale)
        return (self(w) - self(ahead)) / (ahead - w)

    def inverse(self, force: Array) -> Array:
        """The least ω at which a law that never rises has fallen to each force, by bisection."""
        nodes, values = self.samples
        above = np.searchsorted(-np.minimum.accumulate(values), -force).clip(1, len(nodes) - 1)
        low = nodes[above - 1]
        high = nodes[above]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fallen = self(middle) <= force
            low = np.where(fallen, low, middle)
            high = np.where(fallen, middle, high)
        return high

    def for_engine(self) -> Law:
        return self._law

    def for_engine_with_core(self) -> Law:
        """The law for links of which the stiff may crush the soft. These then touch, as rigid."""
        law = self.for_engine()
        if not (self.monotone and self.bounded):
            return law
        strongest = float(law.sample_force[1])  # the first sample lies far below 0
        core = _CORE * abs(strongest)
        sample_force = law.sample_force.copy()
        sample_force[0] += core * FARTHEST
        sample_w = np.append([-FARTHEST, 0.0], law.sample_w[2:])
        return replace(
            law, core=core, strongest=strongest, sample_w=sample_w, sample_force=sample_force
        )

    @cached_property
    def _law(self) -> Law:
        w, force = self.samples if self.monotone else (NO_VALUES, NO_VALUES)
        if self.monotone and self.bounded:  # iterates may pass ω = 0, along the tangent there
            far_below = force[0] + FARTHEST * self.stiffness(np.zeros(1))[0]
            w = np.append(-FARTHEST, w)
            force = np.append(far_below, force)
        return Law(
            form=self.form,
            exponent=self.exponent,
            program=NO_PROGRAM,
            lowest=0.0 if self.bounded else NEAREST,
            highest=math.inf,
            reach=self.reach,
            rest=self.rest,
            kink=self.reach,
            small_omega=_FLOOR if self.bounded else 0.0,
            is_monotone=self.monotone,
            sample_w=w,
            sample_force=np.minimum.accumulate(force),
        )

    def potential(self, w: Array) -> Array:
        """∫ f from ω to 1, or to the law's own reach: the energy of a link of unit rest length."""
        nodes, integrals = self._primitive
        cell = np.clip(np.searchsorted(nodes, w), 0, len(nodes) - 1)
        return integrals[cell] + self._integrate(w, nodes[cell])

    def _integrate(self, low: Array, high: Array) -> Array:
        middle = (low + high) / 2
        half = (high - low) / 2
        pairs = zip(_GAUSS_POINTS, _GAUSS_WEIGHTS, strict=True)
        return half * sum(weight * self(middle + point * half) for point, weight in pairs)

    @cached_property
    def _primitive(self) -> tuple[Array, Array]:
        nodes = self.samples[0]
        pieces = np.nan_to_num(self._integrate(nodes[:-1], nodes[1:]), posinf=0.0, neginf=0.0)
        zero_at = self.reach if math.isfinite(self.reach) else 1.0
        zero = min(int(np.searchsorted(nodes, zero_at)), len(nodes) - 1)
        before = np.cumsum(pieces[:zero][::-1])[::-1]
        return nodes, np.concatenate((before, [0.0], -np.cumsum(pieces[zero:])))

    @cached_property
    def bounded(self) -> bool:
        """Whether f(0) is finite."""
        return bool(np.isfinite(self(np.zeros(1))[0]))

    @cached_property
    def reach(self) -> float:
        """The ω from which on f is 0; infinite if there is none."""
        return self._last_change(lambda force: force != 0)

    @cached_property
    def rest(self) -> float:
        """The ω from which on f no longer repels; infinite if it always does."""
        return self._last_change(lambda force: force > 0)

    def _last_change(self, holds: Callable[[Array], NDArray[np.bool_]]) -> float:
        """The first ω beyond which `holds(f)` is never true, to the last digit."""
        points = _SURVEY
        for _ in range(_ZOOMS):
            true_at = np.flatnonzero(holds(self(points)))
            if not len(true_at):
                return float(points[0])
            if true_at[-1] == len(points) - 1:
                return math.inf
            points = np.linspace(points[true_at[-1]], points[true_at[-1] + 1], 257)
        return float(points[-1])

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """(ω, f) wherever f is finite, dense towards the reach and the edge of its domain."""
        edges = [self.reach, self._last_change(np.isfinite)]
        near = [edge * np.append(1 - _APPROACH, 1.0) for edge in edges if math.isfinite(edge)]
        w = np.unique(np.concatenate([_SURVEY, *near]))
        force = self(w)
        usable = np.abs(force) < _LARGEST_FORCE
        return w[usable], force[usable]

    @cached_property
    def rises(self) -> NDArray[np.bool_]:
        """For each pair of neighbouring samples, whether f grows by more than rounding."""
        force = self.samples[1]
        return np.diff(force) > _ROUNDING * (
            np.abs(force[1:]) + _SMALL_FORCE * abs(np.median(force))
        )

    @cached_property
    def monotone(self) -> bool:
        return not self.rises.any()

    @cached_property
    def repels_only(self) -> bool:
        """Whether f never rises and vanishes beyond a finite reach."""
        return self.monotone and math.isfinite(self.reach)

    @cached_property
    def pulls(self) -> bool:
        """Whether stretched links pull back, so that a free edge stays sharp and can retreat."""
        w, values = self.samples
        return NEAREST < self.rest < math.inf and bool((values[w > self.rest] < 0).any())


class PowerForce(Force):
    """f = (1 − ω)₊^m."""

    reach = rest = 1.0
    form = POWER_LAW
    bounded = True
    always_finite = True

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def __call__(self, w: Array) -> Array:
        return np.maximum(1 - w, 0.0) ** self.exponent

    def stiffness(self, w: Array) -> Array:
        squeeze = np.maximum(1 - w, 1e-300)  # not 0, as the power may be negative
        return self.exponent * squeeze ** (self.exponent - 1) * (w < 1)

    def potential(self, w: Array) -> Array:
        return np.maximum(1 - w, 0.0) ** (self.exponent + 1) / (self.exponent + 1)


class PorousForce(Force):
    """f = (1/ω − 1)₊^m, for which ρ − 1 solves the porous medium equation."""

    reach = rest = 1.0
    form = POROUS_LAW
    bounded = False

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def __call__(self, w: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.maximum(1 / w - 1, 0.0) ** self.exponent


class CustomForce(Force):
    """A formula, a callable or a table, taken as written."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self.functions = (function,)
        self.names = function.names
        if len(self.samples[0]) < 2:
            raise InputError("the force is not a finite number at any ω")

    def __call__(self, w: Array) -> Array:
        return self._function(w)

    def for_engine(self) -> Law:
        return replace(self._law, program=self._function.program())


def make_force(source: Any, exponent: float, constants: Constants = ()) -> Force:
    """The law for the parameters `force` and `exponent`."""
    return (_make_force if callable(source) else _remembered)(source, exponent, constants)


def _make_force(source: Any, exponent: float, constants: Constants) -> Force:
    name = source.strip().lower() if isinstance(source, str) else ""
    if name in ("linear", "quadratic"):
        return PowerForce(1.0 if name == "linear" else 2.0)
    if name in NAMED_FORCES:
        if exponent <= 0:
            raise InputError(
                f"{name!r} needs a positive exponent, not {exponent:g}; for super-fast diffusion "
                "write the force as '(1/w - 1)^m / m', or as 'log(1/w - 1)' for m = 0"
            )
        return PowerForce(exponent) if name == "power" else PorousForce(exponent)
    if name.isidentifier() and len(name) > 2 and source.strip() not in dict(constants):
        raise InputError(unknown("force", name, NAMED_FORCES))
    return CustomForce(Function(source, ["w"], constants, m=exponent))


_remembered = lru_cache(maxsize=16)(_make_force)  # surveying a law takes longer than a small run
