"""From a formula's tree to the engine's postfix code."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from chain_model.engine import programs as op

_CODES = {
    "Add": op.ADD, "Sub": op.SUBTRACT, "Mult": op.MULTIPLY, "Div": op.DIVIDE, "Mod": op.MODULO,
    "Pow": op.POWER, "USub": op.NEGATE, "Lt": op.LESS, "LtE": op.AT_MOST, "Eq": op.EQUAL,
    "min": op.MINIMUM, "max": op.MAXIMUM, "ln": op.LOG,
}  # fmt: skip
_POWERS = {2.0: "square", 0.5: "sqrt"}


def compile_tree(tree: Any, variables: Sequence[str]) -> tuple[Any, list[float], int]:
    """Code, numbers and depth. The first variable is the array, and all but `t` vary by point."""
    arrays = [variables[0], *(name for name in variables[1:] if name != "t")]
    code: list[tuple[int, int, int]] = []
    numbers: list[float] = []

    def emit(node: Any, spread: bool) -> int:
        """Append the code for a node, and give the depth of stack that it takes."""
        varies = _uses(node, arrays)
        depth = 1
        if isinstance(node, tuple):
            name, *operands = node
            known = _CODES.get(name) or getattr(op, name.replace("arc", "a").upper())
            form = 0
            if varies and len(operands) == 2:
                known, form, operands = _with_number_last(known, operands, arrays)
            depth = max(
                k + emit(operand, varies and not form) for k, operand in enumerate(operands)
            )
            code.append((known, form, varies))
        elif isinstance(node, str):
            code.append((op.POINT, arrays.index(node), True) if varies else (op.TIME, 0, False))
        else:
            code.append((op.NUMBER, len(numbers), False))
            numbers.append(node)
        if spread and not varies:  # what is the same at all points is worked out once
            code.append((op.SPREAD, 0, True))
        return depth

    depth = emit(_simplified(tree), True)
    return np.array(code, dtype=np.int64), numbers, depth


def _with_number_last(
    operation: int, operands: list[Any], arrays: list[str]
) -> tuple[int, int, list[Any]]:
    """An operation, its argument and its operands, so that a number need not be spread."""
    first, second = operands
    if not _uses(second, arrays):
        if operation == op.SUBTRACT:
            return op.ADD, op.WITH_NUMBER, [first, ("USub", second)]
        if operation in op.TAKE_NUMBERS:
            return operation, op.WITH_NUMBER, operands
    elif not _uses(first, arrays):
        if operation == op.SUBTRACT:
            return operation, op.FROM_NUMBER, [second, first]
        if operation in (op.ADD, op.MULTIPLY, op.MAXIMUM):
            return operation, op.WITH_NUMBER, [second, first]
    return operation, 0, operands


@functools.lru_cache(maxsize=16)
def compile_trees(
    trees: tuple[Any, ...], inputs: tuple[str, ...]
) -> tuple[Any, list[float], int, list[int]]:
    """One program for formulas in t and these inputs, of which some may be None.

    Gives its code, numbers and depth, and the line at which each formula begins, with the end.
    """
    parts = [np.empty((0, 3), np.int64)]
    numbers: list[float] = []
    depth = 1
    first_line = [0]
    for tree in trees:
        if tree is not None:
            code, own_numbers, own_depth = compile_tree(tree, ["", "t", *inputs])
            code[code[:, 0] == op.NUMBER, 1] += len(numbers)
            parts.append(code)
            numbers += own_numbers
            depth = max(depth, own_depth)
        first_line.append(sum(map(len, parts)))
    return np.concatenate(parts), numbers, depth, first_line


def _uses(node: Any, variables: list[str]) -> bool:
    if isinstance(node, tuple):
        return any(_uses(operand, variables) for operand in node[1:])
    return node in variables


def _simplified(node: Any) -> Any:
    """The tree in the operations that the engine has."""
    if not isinstance(node, tuple):
        return node
    name = node[0]
    first, *others = map(_simplified, node[1:])
    if name in ("min", "max", "And", "Or", "UAdd"):
        operands = [first, *others]
        while len(operands) > 1:  # in pairs, so that a long list is not deep
            pairs = [(name, *operands[k : k + 2]) for k in range(0, len(operands) - 1, 2)]
            operands = pairs + operands[2 * len(pairs) :]
        return operands[0]
    if name in ("Gt", "GtE"):
        return name.replace("G", "L"), others[0], first
    if name == "NotEq":
        return "Not", ("Eq", first, *others)
    if name == "Pow" and others[0] in (4.0, 8.0):  # as in Hill's functions
        return "square", _simplified(("Pow", node[1], others[0] / 2))
    if name == "Pow" and others[0] == 3.0 and isinstance(first, str):
        return "Mult", first, ("square", first)
    if name == "Pow" and others[0] in _POWERS:
        return _POWERS[others[0]], first
    return name, first, *others
