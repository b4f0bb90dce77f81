"""Users' formulas: parsed against a whitelist and evaluated with NumPy, never run as Python."""

import ast
import functools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from chain_model.arrays import Array
from chain_model.errors import InputError, unknown
from chain_model.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from chain_model.problem.postfix import compile_tree

Node = float | str | tuple[Any, ...]  # a number, a variable, or (operation, *operands)


def bump(x: Array, height: float, half_width: float, centre: float) -> Array:
    """The paper's smooth bump (eq:rho0macro). Its peak is height / e."""
    depth = ((x - centre) / half_width) ** 2 - 1
    return np.where(depth < 0, height * np.exp(1 / np.minimum(depth, -1e-300)), 0.0)


_ELEMENTARY = "abs sqrt exp log log2 log10 log1p expm1 sin cos tan sinh cosh tanh sign floor ceil"
_INVERSE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _ELEMENTARY.split()},
    **{arc + name: (getattr(np, "arc" + name), 1) for name in _INVERSE for arc in ("a", "arc")},
    "ln": (np.log, 1),
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
    "where": (np.where, 3),
    "bump": (bump, 4),
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Mod": np.mod,
    "Pow": lambda base, power: np.asarray(base) ** power,
    "USub": np.negative,
    "UAdd": np.positive,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
    "Eq": np.equal,
    "NotEq": np.not_equal,
    "Not": np.logical_not,
    "And": lambda *values: functools.reduce(np.logical_and, values),
    "Or": lambda *values: functools.reduce(np.logical_or, values),
}
_OPERATIONS = _OPERATORS | {name: function for name, (function, _) in _FUNCTIONS.items()}
_OF_OTHER_FORMULAS = ("p", "rho")
_DRAWS = ("uniform", "normal", "lognormal")  # each takes two arguments
COMPARISONS = ("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")
NEIGHBOURS = ("left", "right", "around")  # each takes a state; `left(c)` counts as a variable
FUNCTION_NAMES = {*_FUNCTIONS, *_DRAWS}
_CONSTANTS = {"pi": np.pi, "e": np.e}
# A number or a closing bracket, right before a name or an opening one.
_PRODUCT = re.compile(
    r"((?<![\w.])[\d.]+(?:[eE][-+]?\d+)?(?![eE][-+]?\d)|\))\s*(?=(?!and\b|or\b)[A-Za-zπ(])"
)
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi"})


class Formula:
    """A function of `variables`, which it takes by position. `constants` are further names."""

    def __init__(self, text: str, variables: Sequence[str], /, **constants: float) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(
                f"the formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}"
            )
        self.text = text
        self.variables = tuple(variables)
        self.names: set[str] = set()  # the variables and constants that it uses
        self.numbers: set[float] = set()
        self.draws = False  # whether it draws random numbers
        ours = {name: value for name, value in _CONSTANTS.items() if name not in variables}
        self._constants = ours | constants
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.translate(_TYPOGRAPHY).split()), mode="eval")
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            reason = str(getattr(error, "msg", error))
            if "too many nested" in reason:
                raise self._too_deep() from None
            if (mended := _PRODUCT.sub(r"\1*", text)) != text:
                reason = f"a product needs its sign, as in {mended}"
            raise InputError(f"cannot read the formula {text!r}: {reason}") from None
        self.tree = self._translate(tree.body, 1)

    def __call__(self, *values: Array | float, rng: np.random.Generator | None = None) -> Array:
        def draw(name: str, first: Array, second: Array) -> Array:
            try:
                return np.asarray(getattr(rng, name)(first, second, np.shape(values[0])))
            except (ValueError, OverflowError):
                wanted = "low ≤ high" if name == "uniform" else "a spread that is not negative"
                raise InputError(f"{name} needs finite arguments, and {wanted}") from None

        with np.errstate(all="ignore"):
            named = dict(zip(self.variables, values, strict=True))
            return np.asarray(evaluate(self.tree, named, draw))

    @functools.cached_property
    def postfix(self) -> tuple[Array, list[float], int]:
        """The code, the numbers and the depth of stack with which the engine evaluates it."""
        return compile_tree(self.tree, self.variables)

    @staticmethod
    def _too_deep() -> InputError:
        return InputError(f"the formula is nested too deeply; the limit is {MAX_FORMULA_DEPTH}")

    def _translate(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_FORMULA_DEPTH:
            raise self._too_deep()

        def apply(operation: object, *operands: ast.expr) -> Node:
            name = operation if isinstance(operation, str) else type(operation).__name__
            if name not in _OPERATIONS and name not in _DRAWS:
                raise self._forbidden(node)
            return (name, *(self._translate(operand, depth + 1) for operand in operands))

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                number = float(str(value))  # too large a whole number becomes inf
                self.numbers.add(number)
                return number
            case ast.Name(id=name):
                if name not in self.variables and name not in self._constants:
                    known = [known for known in self.variables if known.isidentifier()]
                    if name in _OF_OTHER_FORMULAS:  # no slip of the pen, so pi is no help for p
                        allowed = ", ".join(known) or "no variable"
                        raise InputError(f"unknown name {name!r} here; this may use {allowed}")
                    raise InputError(unknown("name", name, [*known, *self._constants]))
                self.names.add(name)
                return self._constants.get(name, name)
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right) if _is_condition(node):
                return apply("And" if isinstance(op, ast.BitAnd) else "Or", left, right)
            case ast.BinOp(left, op, right):
                return apply(op, left, right)
            case ast.UnaryOp(sign, operand):
                return apply(sign, operand)
            case ast.BoolOp(connective, values):
                return apply(connective, *values)
            case ast.Compare(left, ops, others):
                if len(ops) > 1 and any(
                    isinstance(n, ast.Compare) for o in others for n in ast.walk(o)
                ):
                    raise self._forbidden(node)  # shared operands would double the work per level
                return ("And", *map(apply, ops, [left, *others], others))
            case ast.Call(ast.Name(id=name), _, []) if name in NEIGHBOURS:
                variable = ast.unparse(node)
                if variable not in self.variables:
                    raise InputError(
                        f"{variable} is not allowed: only kinetics may look at a neighbour, and "
                        "only at one of its states"
                    )
                self.names.add(variable)
                return variable
            case ast.Call(ast.Name(id=name), arguments, []):
                _check_call(name, len(arguments))
                self.draws |= name in _DRAWS
                return apply(name, *arguments)
        raise self._forbidden(node)

    def _forbidden(self, node: ast.expr) -> InputError:
        start = node.col_offset
        stop = node.end_col_offset
        part = " ".join(self.text.translate(_TYPOGRAPHY).split()).encode()[start:stop].decode()
        mended = _PRODUCT.sub(r"\1*", part)
        message = f"{part!r} is not allowed in a formula"
        if mended != part:
            message += f"; write {mended}"
        return InputError(message)


def _is_condition(node: ast.expr) -> bool:
    """Whether `&` and `|` join whole comparisons; in `x > 0 & x < 1` they do not."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return _is_condition(node.left) and _is_condition(node.right)
    return isinstance(node, ast.Compare | ast.BoolOp)


def _check_call(name: str, count: int) -> None:
    if name not in FUNCTION_NAMES:
        raise InputError(unknown("function", name, [*_FUNCTIONS, *_DRAWS]))
    wanted = 2 if name in _DRAWS else _FUNCTIONS[name][1]
    if count != wanted and (wanted is not None or count < 2):
        raise InputError(f"{name} takes {wanted or 'two or more'} argument(s), not {count}")


@functools.lru_cache(maxsize=1024)
def names_in(node: Node) -> frozenset[str]:
    """The variables in a tree."""
    if isinstance(node, tuple):
        return frozenset[str]().union(*map(names_in, node[1:]))
    return frozenset([node] if isinstance(node, str) else [])


def parts_of(node: Node) -> Iterator[tuple[Any, ...]]:
    """All operations in a tree, each after its operands."""
    if isinstance(node, tuple):
        for operand in node[1:]:
            yield from parts_of(operand)
        yield node


def renamed(node: Node, names: Mapping[str, str]) -> Node:
    """The tree with other names for some variables."""
    if names_in(node).isdisjoint(names):
        return node
    if isinstance(node, tuple):
        return (node[0], *(renamed(operand, names) for operand in node[1:]))
    return names.get(node, node) if isinstance(node, str) else node


def with_kept_draws(node: Node, prefix: str, draws: dict[str, str]) -> Node:
    """The tree with a new variable for each random number, so that it can be evaluated again.

    `draws` gains their names, each with its distribution: "uniform" on [0, 1), or "normal".
    """
    if not isinstance(node, tuple):
        return node
    name = node[0]
    operands = [with_kept_draws(operand, prefix, draws) for operand in node[1:]]
    if name not in _DRAWS:
        return (name, *operands)
    first, second = operands
    variable = f"{prefix} {len(draws)}"
    draws[variable] = "uniform" if name == "uniform" else "normal"
    spread = ("Sub", second, first) if name == "uniform" else second
    drawn = ("Add", first, ("Mult", spread, variable))
    return ("exp", drawn) if name == "lognormal" else drawn


def evaluate(node: Node, values: Mapping[str, Any], draw: Any = None) -> Any:
    """`draw` takes the name of a distribution and its two arguments."""
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, tuple):
        return np.float64(node)
    operands = (evaluate(operand, values, draw) for operand in node[1:])
    result = draw(node[0], *operands) if node[0] in _DRAWS else _OPERATIONS[node[0]](*operands)
    return np.asarray(result, dtype=float)
