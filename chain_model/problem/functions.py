"""One face for the functions that users give: a number, a formula, a callable or a table."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chain_model.arrays import Array
from chain_model.errors import InputError
from chain_model.problem.formula import Formula


class Function:
    """Takes an array, and perhaps numbers after it, and gives a new array of the same shape.

    `uses` holds the variables on which the result may depend.
    """

    def __init__(self, source: Any, variables: Sequence[str], **constants: float) -> None:
        self._call: Callable[..., Any]
        self._extra = tuple(constants.values())
        self.landmarks: list[float] = []  # where a narrow feature may hide
        if callable(source):
            self._call = source
            self._count = _argument_count(source, len(variables) + len(constants))
            self.uses = set([*variables, *constants][: self._count])
        else:
            self._call = formula = Formula(str(source), variables, **constants)
            self._count, self.uses = len(variables), formula.names & {*variables, *constants}
            self.landmarks = [sign * number for number in formula.numbers for sign in (1, -1)]

    def __call__(self, points: Array, *others: float) -> Array:
        arguments = (*others, *self._extra)[: self._count - 1]
        with np.errstate(all="ignore"):
            try:
                values = self._call(points, *arguments)
            except (TypeError, ValueError):  # written for single numbers, as with math.exp or `if`
                values = [self._at_point(point, arguments) for point in points.ravel()]
                values = np.reshape(values, points.shape)
        try:
            return np.array(np.broadcast_to(values, points.shape), dtype=float)
        except (TypeError, ValueError):
            raise InputError("the callable must return one number for each point") from None

    def _at_point(self, point: float, arguments: tuple[float, ...]) -> Any:
        try:
            return self._call(point, *arguments)
        except (ArithmeticError, ValueError):
            return np.nan
        except TypeError as error:
            raise InputError(f"the callable failed: {error}") from error


def _argument_count(function: Callable[..., Any], most: int) -> int:
    """How many arguments to pass: those without a default, and a second one that is named t."""
    if isinstance(function, np.ufunc):
        return min(function.nin, most)
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    needed = sum(p.default is p.empty or p.name == "t" for p in positional)
    return min(max(needed, 1), most)
