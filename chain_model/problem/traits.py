"""The traits in which particles differ. A particle stands for the link on its left.

A table of traits has a column for each particle. Its rows are the five traits, then the states, and
then the *origins*: what a trait that changes must remember of a cell's beginning. That is the x
there, and any random numbers.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import trait_rows
from chain_model.errors import InputError, blame
from chain_model.problem.constants import Constants
from chain_model.problem.formula import Node, evaluate, renamed, with_kept_draws
from chain_model.problem.functions import Function
from chain_model.problem.parameters import INFLOWS, PARAMETERS, TRAITS
from chain_model.tables import Curve

KIND = trait_rows.KIND
STIFFNESS = trait_rows.STIFFNESS
SIZE = trait_rows.SIZE
DRAG = trait_rows.DRAG
SPEED = trait_rows.SPEED
FIRST_STATE = trait_rows.FIRST_STATE
DEFAULTS = np.array([[PARAMETERS[name].default] for name in TRAITS], dtype=float)
_POSITIVE = ("stiffness", "size", "drag")
_LARGEST_KIND = 2.0**53  # up to here, a float holds every whole number


class Traits:
    """Each trait and each state's first value: a number, a function, or a value for each particle.

    `sources` has those that are given. A trait that uses t or a state is also among the `changing`
    ones, with a tree in these, the kind and its origins. Beside an inflow, the kind and the first
    values may use t too, which is when a cell begins; these formulas are the `timed` ones.
    """

    def __init__(self, given: Mapping[str, Any], constants: Constants) -> None:
        first_values = given.get("states", {})
        self.states = tuple(first_values)
        self._solutes = tuple(given.get("solutes", ()))
        self._may_be_timed = not given.keys().isdisjoint(INFLOWS)
        self.sources: dict[str, Any] = {}
        for name in ("kind", *self.states, *TRAITS[1:]):  # each may use those before it
            default = PARAMETERS[name].default if name in TRAITS else None
            source = given.get(name, default) if name in TRAITS else first_values[name]
            if isinstance(source, str) or callable(source):
                self.sources[name] = self._function(name, source, constants)
            elif isinstance(source, np.ndarray) or source != default:
                self.sources[name] = source
        self.functions = {k: v for k, v in self.sources.items() if isinstance(v, Function)}
        self.arrays = {k: v for k, v in self.sources.items() if isinstance(v, np.ndarray)}
        self.drawn = [name for name, function in self.functions.items() if function.draws]
        self.draws: bool = bool(self.drawn)

        first_values = [self.functions.get(name) for name in ("kind", *self.states)]
        self.timed = [function for function in first_values if function and "t" in function.uses]
        self.changing: dict[str, Node] = {}
        self.origins: dict[str, str] = {}  # each is "x", "uniform" or "normal"
        for name in TRAITS[1:]:
            if name in self.functions and self.functions[name].uses - {"x", "kind"}:
                self._let_change(name)
        self.names = (*TRAITS, *self.states, *self.origins)  # of the rows
        if "kind" in self.drawn:  # what follows a random kind is random too
            self.drawn += [name for name in self.following(["kind"]) if name not in self.drawn]

    def _function(self, name: str, source: Any, constants: Constants) -> Function:
        if name == "kind":
            variables = ["x"]
        elif name in self.states:
            variables = ["x", "kind", *self.states[: self.states.index(name)]]
        else:
            variables = ["x", "kind", "t", *self.states]
        if self._may_be_timed and isinstance(source, str) and "t" not in variables:
            variables.append("t")
        if name == "kind" and isinstance(source, Curve):
            source = _Nearest(source)
        with blame(name) if name in TRAITS else blame("states", name):
            return Function(source, variables, constants, may_draw=True)

    def _let_change(self, name: str) -> None:
        function = self.functions[name]
        assert function.tree is not None  # a callable gets only x and the kind
        draws: dict[str, str] = {}
        tree = with_kept_draws(function.tree, f"{name} draw", draws)
        self.changing[name] = renamed(tree, {"x": f"{name} x"})
        if "x" in function.uses:
            self.origins[f"{name} x"] = "x"
        self.origins |= draws

    def origins_of(self, trait: str) -> list[str]:
        return [name for name in self.origins if name.split()[0] == trait]

    def at(
        self,
        x: Array,
        known: Mapping[str, Any],
        rng: np.random.Generator | None = None,
        names: Collection[str] | None = None,
        t: Array | float = 0.0,
    ) -> Array:
        """The table for cells at x. What is `known` is not worked out.

        With `names`, other traits keep their defaults.
        """
        rows = np.zeros((len(self.names), len(x)))
        rows[:FIRST_STATE] = DEFAULTS
        row_of = dict(zip(self.names, rows, strict=True))
        for name in ("kind", *self.states, *TRAITS[1:]):
            is_wanted = names is None or name in names
            source = known.get(name, self.sources.get(name) if is_wanted else None)
            if source is None or name in self.changing:
                continue
            if isinstance(source, Function):
                others = [t if other == "t" else row_of[other] for other in source.variables[1:]]
                row_of[name][:] = source(x, *others, rng=rng)
                check(name, row_of[name], x, source.draws)
            else:
                check_length(name, source, len(x))
                row_of[name][:] = source
                check(name, row_of[name])
        for name, origin in self.origins.items():
            row_of[name][:] = known[name] if name in known else _new_origin(origin, x, rng)
        self.follow(rows, t, x)
        return rows

    def follow(self, rows: Array, t: Array | float, x: Array | None = None) -> None:
        """Fill in the traits that change, from the other rows. A complaint names any x given."""
        values = dict(zip(self.names, rows, strict=True)) | {"t": t}
        for name, tree in self.changing.items():
            with np.errstate(all="ignore"):
                found = np.broadcast_to(evaluate(tree, values), rows.shape[1])
            check(name, found, x, self.functions[name].draws)
            rows[TRAITS.index(name)] = found

    def of_particles(
        self,
        x: Array,
        ring: tuple[float, float] | None,
        known: Mapping[str, Any],
        rng: np.random.Generator | None = None,
        t: float = 0.0,
    ) -> Array:
        """The table for particles at x, of which the last is the first again on a `ring`."""
        if len(x) < 2:
            return self.at(x, known, rng, t=t)
        middles = (x[:-1] + x[1:]) / 2
        if ring:
            middles = np.roll(ring[0] + (middles - ring[0]) % (ring[1] - ring[0]), 1)
            rows = self.at(middles, known, rng, t=t)
            return np.hstack([rows, rows[:, :1]])
        rows = self.at(np.append(middles[0], middles), known, rng, t=t)
        first = rows[:, 0].copy()
        for row, name in enumerate(self.names):  # the first particle copies the second
            may_be_drawn = self.draws and (name in self.functions or name in self.origins)
            if name in self._solutes or (may_be_drawn and name not in known):
                rows[row, 0] = rows[row, 1]
        if (rows[:, 0] != first).any():
            self.follow(rows, t)
        return rows

    def following(self, changed: Iterable[str]) -> list[str]:
        """The traits whose formulas use any of these names, and are worked out only once."""
        names = set(changed)
        settled = [name for name in TRAITS if name in self.functions and name not in self.changing]
        for name in settled:  # kind comes first
            if self.functions[name].names & names:
                names.add(name)
        return [name for name in settled if name in names - set(changed)]


def _new_origin(origin: str, x: Array, rng: Any) -> Array:
    if origin == "x":
        return x
    return rng.random(len(x)) if origin == "uniform" else rng.standard_normal(len(x))


class _Nearest:
    """A table of kinds, which have nothing between them."""

    def __init__(self, table: Curve) -> None:
        self.table = table

    def __call__(self, x: Array) -> Array:
        return self.table.y[np.searchsorted((self.table.x[:-1] + self.table.x[1:]) / 2, x)]


def as_array(name: str, value: Any) -> Array:
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError("expected a number, a formula, a table or a list of numbers") from None
    if values.ndim != 1:
        raise InputError(f"expected a flat list, with one {name} a particle")
    values.flags.writeable = False
    return values


def check_length(name: str, values: Any, count: int) -> None:
    if np.ndim(values) and len(values) != count:
        raise InputError(
            f"{name} has {len(values):,} values, but there are {count:,} particles; "
            "give one for each, from left to right",
            name if name in TRAITS else "states",
        )


def is_allowed(name: str, values: Any) -> Any:
    if name == "kind":
        return (abs(values) < _LARGEST_KIND) & (values == np.round(values))
    return (abs(values) < np.inf) & ((name not in _POSITIVE) | (values > 0))


def check(name: str, values: Any, x: Array | None = None, drawn: bool = False) -> None:
    allowed = is_allowed(name, np.atleast_1d(values))
    if allowed.all():
        return
    k = int(allowed.argmin())
    wanted = "positive and finite" if name in _POSITIVE else "finite"
    if name == "kind":
        wanted = "a whole number"
    message = f"{name} must be {wanted}, but it is {np.atleast_1d(values)[k]:g}"
    if x is not None:
        message += f" at x = {x[k]:.6g}"
    elif allowed.any():
        message += f" for particle {k} from the left"
    if drawn and name == "kind":
        message += ". That was a random draw; use floor(…) or a comparison"
    elif drawn:
        message += ". That was a random draw; use lognormal(mu, sigma) or max(…, least)"
    raise InputError(message, name if name in TRAITS else "states")


NO_TRAITS = Traits({}, ())
