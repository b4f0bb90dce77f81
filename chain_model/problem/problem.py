"""One description of a problem, for the agents, the continuum and their comparison."""

import os
from dataclasses import FrozenInstanceError
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from chain_model.arrays import Array, Ends
from chain_model.errors import InputError
from chain_model.limits import MAX_LINKS, MAX_RECORDED
from chain_model.problem import toml_files
from chain_model.problem.density import (
    Profile,
    profile_of_function,
    profile_of_particles,
    profile_of_table,
)
from chain_model.problem.forces import Force, make_force
from chain_model.problem.functions import Function
from chain_model.problem.keywords import (
    blame,
    check_combination,
    merge,
    plain,
    read_tables,
    storable,
)
from chain_model.problem.parameters import PARAMETERS, Parameters, convert
from chain_model.problem.units import scaled_parameters
from chain_model.tables import Curve, Particles


class Problem(Parameters):
    """A frozen, validated problem. docs/problems.md lists its keywords.

        chain      dx_i/dt = (κ/R) [f(ω_i) − f(ω_{i+1})] + v(x_i, t),   ω_i = (x_i − x_{i−1}) / R
        continuum  ρ_t = κ ρ_c ∂xx f(ρ_c/ρ) − ∂x(vρ) + α ρ (ρ* − ρ)

    Each parameter is an attribute, with `n`, `radius`, `x_min` and `x_max` filled in. Files are
    read once, here, and `notes` says what was read. Bad input raises a ValueError.
    """

    notes: list[str]
    _rest: Array | None
    _given: dict[str, Any]
    _law: Force
    _velocity: Function
    _profile: Profile

    def __init__(self, **parameters: Any) -> None:
        given = convert(parameters)
        check_combination(given)
        notes: list[str] = []
        given = read_tables(given, notes)
        self._set(_given=given, notes=notes, _rest=None, **given)
        with blame("force"):
            self._set(_law=make_force(self.force, self.exponent))
        with blame("drift"):
            self._set(_velocity=Function(self.drift, ["x", "t"]))
        if self.positions is None:
            self._start_from_density()
        else:
            self._start_from_positions()
        with blame("drift"):
            x = np.linspace(self.x_min, self.x_max, 257)
            if (bad := ~np.isfinite(self._velocity(x, 0.0))).any():
                raise InputError(f"it is not finite at x = {x[bad][0]:.6g}")

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], **changes: Any) -> "Problem":
        """The problem in a TOML file, whose paths are relative to it. `changes` win."""
        return cls(**merge(toml_files.read(path), changes))

    @classmethod
    def from_units(
        cls,
        *,
        radius: float,
        force_scale: float,
        friction: float,
        external_force: Any = 0,
        **parameters: Any,
    ) -> "Problem":
        """The unscaled system  μ dx_i/dt = F₀ [f(ω_i) − f(ω_{i+1})] + F_ext(x_i, t).

        `force_scale` is F₀ and `friction` is μ. A density counts particles per length, and sets
        n to the nearest whole number. Results are in the units of the arguments.
        """
        scaled = scaled_parameters(radius, force_scale, friction, external_force, parameters)
        problem = cls(**scaled)
        if problem.positions is not None:
            return problem
        return problem.replace(n=max(round(problem.mass), 1))

    def replace(self, **changes: Any) -> "Problem":
        """A problem like this one, with some parameters changed. None restores a default."""
        return Problem(**merge(self._given, changes))

    def to_dict(self) -> dict[str, Any]:
        """The parameters that were given, with tables written out. Callables stay callables."""
        return {name: plain(value) for name, value in self._given.items()}

    def to_toml(self) -> str:
        """A TOML file that holds the whole problem, tables included."""
        return toml_files.dumps(storable(self._given))

    @property
    def mass(self) -> float:
        """The initial mass, n R ρ_c."""
        return self._profile.mass

    @cached_property
    def times(self) -> Array:
        """The times of the recorded states."""
        times = np.linspace(0.0, self.t_end, self.frames + 1)
        times.flags.writeable = False
        return times

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={v!r}' for k, v in self._given.items())})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        names = [*PARAMETERS, "_rest"]
        return all(plain(getattr(self, k)) == plain(getattr(other, k)) for k in names)

    def __hash__(self) -> int:
        return hash((self.n, self.radius, self.t_end))

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"a Problem is frozen; use problem.replace({name}=...)")

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def _set_range(self, x_min: float, x_max: float) -> None:
        self._set(x_min=self._given.get("x_min", x_min), x_max=self._given.get("x_max", x_max))
        if not 0 < self.x_max - self.x_min < np.inf:
            raise InputError(
                f"x_min ({self.x_min:g}) must be below x_max ({self.x_max:g})", "x_min"
            )

    def _start_from_density(self) -> None:
        if isinstance(self.density, Curve):
            self._set_range(float(self.density.x[0]), float(self.density.x[-1]))
            with blame("density"):
                profile = profile_of_table(self.density, self.x_min, self.x_max)
        else:
            self._set_range(self.x_min, self.x_max)
            with blame("density"):
                integrate = _profile_of if callable(self.density) else _remembered_profile
                profile = integrate(self.density, self.x_min, self.x_max)
        self._set(_profile=profile, radius=profile.mass / (self.n * self.threshold))

    def _start_from_positions(self) -> None:
        given = self.positions
        x, rest = (given.x, given.rest) if isinstance(given, Particles) else (given, None)
        self._set(positions=x, density=None, x_min=float(x[0]), x_max=float(x[-1]))
        if self.left == "periodic":
            self._set_range(self.x_min, self.x_max)
        period = self.x_max - self.x_min
        if rest is not None and self.left == "periodic":  # a run records them unwrapped
            x = x - period * np.floor((x[0] - self.x_min) / period)
        if not self.x_min <= x[0] <= self.x_max or x[-1] - x[0] > period * (1 + 1e-12):
            raise InputError("positions must lie within one turn of x_min to x_max", "positions")
        if self.left == "periodic" and x[-1] - x[0] < period * (1 - 1e-12):
            x = np.append(x, x[0] + period)
        n = len(x) - 1
        if n > MAX_LINKS:
            raise InputError(f"positions make {n:,} links; the limit is {MAX_LINKS:,}", "positions")
        if self._given.get("n", n) != n:
            raise InputError(f"n = {self.n} contradicts positions, which make {n} links", "n")
        self._set(n=n, radius=self._given.get("radius", 1 / n))
        if rest is not None:
            self._take_rest_lengths(rest)
        lengths = self.radius if self._rest is None else self._rest
        self._set(_profile=profile_of_particles(x, lengths * self.threshold))
        if self.left == self.right == "fixed" and x[0] == x[-1]:
            raise InputError("two fixed ends cannot coincide", "positions")

    def _take_rest_lengths(self, rest: Array) -> None:
        if len(rest) != self.n:
            raise InputError(
                f"positions has rest lengths for {len(rest)} links, but with these ends and this "
                f"range they make {self.n}",
                "positions",
            )
        shortest, longest = float(rest.min()), float(rest.max())
        if shortest < longest:
            # With growth a link divides at 2R and merges at R/2, so R lies midway.
            self._set(_rest=rest, radius=self._given.get("radius", (shortest * longest) ** 0.5))
        elif "radius" not in self._given:
            self._set(radius=shortest)
        elif self.radius != shortest:
            self.notes.append(f"radius replaces the table's rest length of {shortest:g}.")


def _profile_of(density: Any, x_min: float, x_max: float) -> Profile:
    return profile_of_function(Function(density, ["x"]), x_min, x_max)


_remembered_profile = lru_cache(maxsize=2)(_profile_of)  # most changes leave the density as it is


# What the solvers need from a problem. These are functions so that they stay out of its interface.


def law_of(problem: Problem) -> Force:
    return problem._law


def profile_of(problem: Problem) -> Profile:
    return problem._profile


def ends_of(problem: Problem) -> Ends:
    return Ends(problem.left, problem.right)


def drift_variables(problem: Problem) -> set[str]:
    """Which of x and t the drift may depend on."""
    return problem._velocity.uses


def uses_exponent(problem: Problem) -> bool:
    w = np.array([0.3, 0.6, 0.9, 1.5])
    other = make_force(problem.force, abs(problem.exponent) + 0.5)
    return not np.array_equal(other(w), problem._law(w), equal_nan=True)


def has_drift(problem: Problem) -> bool:
    return bool(drift_variables(problem)) or bool(drift_at(problem, np.zeros(1), 0.0)[0])


def drift_at(problem: Problem, x: Array, t: float) -> Array:
    """v(x, t). On a ring, x may have gone round."""
    if problem.left == "periodic":
        x = problem.x_min + (x - problem.x_min) % (problem.x_max - problem.x_min)
    return problem._velocity(x, t)


def recut(problem: Problem, n: int, **changes: Any) -> Problem:
    """The same initial density in n links, also where it was given by positions."""
    if problem.positions is None:
        return problem.replace(n=n, **changes)
    profile = profile_of(problem)
    positions = profile.origin + profile.quantiles(n)
    radius = problem.mass / (n * problem.threshold)
    return problem.replace(positions=positions, radius=radius, **changes)


def rest_lengths(problem: Problem) -> Array:
    return np.full(problem.n, problem.radius) if problem._rest is None else problem._rest


def given_to(problem: Problem) -> dict[str, Any]:
    return dict(problem._given)


def check_recorded(problem: Problem, size: int, things: str) -> None:
    """Refuse a run whose frames would not fit in memory."""
    if (values := (problem.frames + 1) * size) > MAX_RECORDED:
        raise InputError(
            f"{problem.frames + 1:,} frames of {size:,} {things} are {values:,} recorded values; "
            f"the limit is {MAX_RECORDED:,}. Use fewer frames, or stream them with `simulate`",
            "frames",
        )
