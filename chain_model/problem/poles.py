"""The poles of the kinetics, as Michaelis and Menten's c/(K + c) has one at c = −K.

Beyond it the rate looks as it did before, so a step that has jumped it seems to have no error.
"""

import functools
from collections.abc import Iterator, Set

import numpy as np

from chain_model.problem.formula import COMPARISONS, Node, evaluate, names_in, parts_of, renamed

_ARITHMETIC = {"Add", "Sub", "Mult", "Div", "Pow", "USub", "UAdd"}


def old_name(state: str) -> str:
    """The variable for a state's value as the step began. No user's name has a space."""
    return f"old {state}"


@functools.lru_cache(maxsize=16)
def passing_of_poles(
    rates: tuple[Node, ...], states: tuple[str, ...], noisy: tuple[str, ...]
) -> Node | None:
    """A condition: whether some divisor has another sign than it has with the old states.

    None if there is no divisor to watch. Those with a `noisy` state may change sign by chance.
    """
    old_names = {state: old_name(state) for state in states}
    changes: dict[Node, Node] = {}
    for rate in rates:
        compared = _names_under(rate, set(COMPARISONS))  # the user has seen to these
        for divisor, dividend in _quotients(rate):
            own = names_in(divisor) & set(states)
            is_left_alone = not own.isdisjoint({*compared, *noisy})
            if own and not is_left_alone and _may_be_a_pole(divisor, dividend, own):
                old = renamed(divisor, old_names)
                changes[divisor] = ("NotEq", ("Gt", divisor, 0.0), ("Gt", old, 0.0))
    return ("Or", *changes.values()) if changes else None


def _quotients(node: Node) -> Iterator[tuple[Node, Node]]:
    """Each factor of each divisor, with what it divides."""
    match node:
        case ("Div", dividend, divisor):
            yield from ((factor, dividend) for factor in _factors(divisor))
        case ("Pow", base, ("USub", _)):
            yield from ((factor, 1.0) for factor in _factors(base))
    if isinstance(node, tuple):
        for operand in node[1:]:
            yield from _quotients(operand)


def _factors(node: Node) -> list[Node]:
    match node:
        case ("Mult", first, second):
            return _factors(first) + _factors(second)
        case ("Pow", base, float()):
            return _factors(base)
    return [node]


def _may_be_a_pole(divisor: Node, dividend: Node, states: Set[str]) -> bool:
    """With a function of the states, as in sin(c − 1)/(c − 1), the two often vanish together."""
    is_sum = isinstance(divisor, tuple) and divisor[0] in ("Add", "Sub")
    quotient = ("Div", dividend, divisor)
    functions = {part[0] for part in parts_of(quotient)} - _ARITHMETIC
    is_rational = states.isdisjoint(_names_under(quotient, functions))
    return is_sum and is_rational and not _is_never_negative(divisor)


def _names_under(tree: Node, operations: Set[str]) -> set[str]:
    """The variables to which one of these operations is applied."""
    return {name for part in parts_of(tree) if part[0] in operations for name in names_in(part)}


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
