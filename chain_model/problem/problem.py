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
from chain_model.problem.forces import make_force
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
from chain_model.problem.resolved import Resolved, Velocity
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
    resolved: Resolved  # for the solvers; it is no part of the public interface
    _given: dict[str, Any]

    def __init__(self, **parameters: Any) -> None:
        given = convert(parameters)
        check_combination(given)
        notes: list[str] = []
        given = read_tables(given, notes)
        self._set(_given=given, notes=notes, **given)
        with blame("force"):
            law = make_force(self.force, self.exponent)
        with blame("drift"):
            function = Function(self.drift, ["x", "t"])
        start = self._from_density() if self.positions is None else self._from_positions()
        if not isinstance(self.drift, int | float):
            with blame("drift"):
                x = np.linspace(self.x_min, self.x_max, 257)
                if (bad := ~np.isfinite(values := function(x, 0.0))).any():
                    raise InputError(f"it is not finite at x = {x[bad][0]:.6g}")
            acts = bool(function.uses or values[0])
        else:
            acts = self.drift != 0
        ends = Ends(self.left, self.right)
        drift = Velocity(function, acts, self.x_min, (self.x_max - self.x_min) * ends.ring)
        self._set(resolved=Resolved(law, drift, ends, *start, given))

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
        return self.resolved.profile.mass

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
        same = all(plain(getattr(self, k)) == plain(getattr(other, k)) for k in PARAMETERS)
        return same and np.array_equal(self.resolved.rest, other.resolved.rest)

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

    def _from_density(self) -> tuple[Profile, float]:
        if isinstance(self.density, Curve):
            self._set_range(float(self.density.x[0]), float(self.density.x[-1]))
            with blame("density"):
                profile = profile_of_table(self.density, self.x_min, self.x_max)
        else:
            self._set_range(self.x_min, self.x_max)
            with blame("density"):
                integrate = _profile_of if callable(self.density) else _remembered_profile
                profile = integrate(self.density, self.x_min, self.x_max)
        self._set(radius=profile.mass / (self.n * self.threshold))
        return profile, self.radius

    def _from_positions(self) -> tuple[Profile, Array | float]:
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
        lengths = self.radius if rest is None else self._rest_lengths(rest)
        if self.left == self.right == "fixed" and x[0] == x[-1]:
            raise InputError("two fixed ends cannot coincide", "positions")
        return profile_of_particles(x, lengths * self.threshold), lengths

    def _rest_lengths(self, rest: Array) -> Array | float:
        if len(rest) != self.n:
            raise InputError(
                f"positions has rest lengths for {len(rest)} links, but with these ends and this "
                f"range they make {self.n}",
                "positions",
            )
        shortest, longest = float(rest.min()), float(rest.max())
        if shortest < longest:
            # With growth a link divides at 2R and merges at R/2, so R lies midway.
            self._set(radius=self._given.get("radius", (shortest * longest) ** 0.5))
            return rest
        if "radius" not in self._given:
            self._set(radius=shortest)
        elif self.radius != shortest:
            self.notes.append(f"radius replaces the table's rest length of {shortest:g}.")
        return self.radius


def _profile_of(density: Any, x_min: float, x_max: float) -> Profile:
    return profile_of_function(Function(density, ["x"]), x_min, x_max)


_remembered_profile = lru_cache(maxsize=2)(_profile_of)  # most changes leave the density as it is


def recut(problem: Problem, n: int, **changes: Any) -> Problem:
    """The same initial density in n links, also where it was given by positions."""
    if problem.positions is None:
        return problem.replace(n=n, **changes)
    profile = problem.resolved.profile
    positions = profile.origin + profile.quantiles(n)
    radius = problem.mass / (n * problem.threshold)
    return problem.replace(positions=positions, radius=radius, **changes)


def check_recorded(problem: Problem, size: int, things: str) -> None:
    """Refuse a run whose frames would not fit in memory."""
    if (values := (problem.frames + 1) * size) > MAX_RECORDED:
        raise InputError(
            f"{problem.frames + 1:,} frames of {size:,} {things} are {values:,} recorded values; "
            f"the limit is {MAX_RECORDED:,}. Use fewer frames, or stream them with `simulate`",
            "frames",
        )
