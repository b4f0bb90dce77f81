"""The poles of the kinetics, as Michaelis and Menten's c/(K + c) has one at c = −K.

Beyond it the rate looks as it did before, so a step that has jumped it seems to have no error.
"""

import functools
from collections.abc import Iterator

import numpy as np

from chain_model.problem.formula import Node, evaluate, names_in

_ARITHMETIC = {"Add", "Sub", "Mult", "Div", "Pow", "USub", "UAdd"}
_MOST_BITS = 50  # that a float can hold


@functools.lru_cache(maxsize=16)
def sides_of_poles(rates: tuple[Node, ...], states: tuple[str, ...]) -> Node | None:
    """A formula with a bit for the sign of each divisor that the states could bring to 0."""
    divisors = dict.fromkeys(divisor for rate in rates for divisor in _divisors(rate))
    bits: list[Node] = [
        ("Gt", divisor, 0.0)
        for divisor in divisors
        if _is_offset(divisor, states) and not _is_never_negative(divisor)
    ]
    if not bits:
        return None
    return functools.reduce(lambda rest, bit: ("Add", ("Mult", rest, 2.0), bit), bits[:_MOST_BITS])


def _divisors(node: Node) -> Iterator[Node]:
    """Those of plain quotients. Others may have no pole, as sin(c)/c or a guarded one has none."""
    if not isinstance(node, tuple) or node[0] == "where":
        return
    if node[0] == "Div" and _is_arithmetic(node):
        yield from _operands_of(node[2], "Mult")
    for operand in node[1:]:
        yield from _divisors(operand)


def _operands_of(node: Node, *operations: str) -> list[Node]:
    """The terms of a sum, or the factors of a product, however it is bracketed."""
    if isinstance(node, tuple) and node[0] in operations:
        return _operands_of(node[1], *operations) + _operands_of(node[2], *operations)
    return [node]


def _is_arithmetic(node: Node) -> bool:
    if not isinstance(node, tuple) or not names_in(node):
        return True
    return node[0] in _ARITHMETIC and all(map(_is_arithmetic, node[1:]))


def _is_offset(node: Node, states: tuple[str, ...]) -> bool:
    """Whether it is a sum of a number, and of terms that have no variable but states.

    Without the number, states that decay would come to 0 with their divisor, and do no harm.
    """
    terms = _operands_of(node, "Add", "Sub")
    has_number = not all(map(names_in, terms))
    return has_number and bool(names_in(node)) and names_in(node) <= set(states)


def _is_never_negative(node: Node) -> bool:
    """As far as its form shows. So it is with the divisor of Hill's function of an even order."""
    if not names_in(node):
        with np.errstate(all="ignore"):
            return bool(evaluate(node, {}) >= 0)
    match node:
        case ("Pow", _, float(power)):
            return power % 2 == 0
        case ("Add" | "Mult" | "Div", first, second):
            return _is_never_negative(first) and _is_never_negative(second)
    return False
