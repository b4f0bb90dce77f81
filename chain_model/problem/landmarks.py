"""Where a formula jumps, or has a pulse that a step could pass without noticing.

Even samples would miss a narrow one. So each part of the formula is asked where it changes its
branch or its sign, from the inside out, and the samples gain those points. This covers the parts
that depend on one variable alone, as the pulse in `x * (t % 24 < 1)` does.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from chain_model.arrays import EPS, NO_VALUES, Array
from chain_model.problem.formula import COMPARISONS, Node, evaluate, names_in, parts_of

_SAMPLES = 1025
_ZOOMS, _PIECES = 9, 32  # each zoom narrows a change down to one of so many pieces
_MOST_CHANGES = 100_000  # of one part
_MOST_POINTS = 1_000_000
_MOST_CENTRES = 2_000  # around which samples are added,
_APPROACH = 4.0 ** -np.arange(12)  # at these shares of their spacing
_LEAST_HEIGHT = 1e-6  # of the largest value: a smaller jump or pulse is rounding
_LEAST_WIDTH = 1e-9  # of the range: a narrower pulse is a single point, as that of `x == 1`
_JUMPING = {*COMPARISONS, "sign", "floor", "ceil", "Mod"}
_BRANCHING = {*_JUMPING, "abs", "min", "max", "where", "bump", "Not", "And", "Or"}
_CENTRED = {"Add", "Sub", "bump"}  # a narrow peak is built around a zero of one of these


class Landmarks(NamedTuple):
    before_jumps: Array = NO_VALUES  # each but for rounding
    pulse_starts: Array = NO_VALUES  # where each peak or dip reaches half its height,
    pulse_ends: Array = NO_VALUES  # and where it leaves that


def may_jump_in(tree: Node, variables: Collection[str]) -> bool:
    """Whether one of the variables is compared or rounded."""
    return any(
        part[0] in _JUMPING and not names_in(part).isdisjoint(variables) for part in parts_of(tree)
    )


@functools.lru_cache(maxsize=256)
def has_branches(tree: Node, steady: tuple[str, ...]) -> bool:
    """Whether it may jump or have a kink, as its variables other than the `steady` ones change."""
    for part in parts_of(tree):
        deciding = part[1] if part[0] == "where" else part
        if part[0] in _BRANCHING and not names_in(deciding) <= set(steady):
            return True
    return False


@functools.lru_cache(maxsize=256)
def find_landmarks(
    tree: Node, variable: str, low: float, high: float, kinds: tuple[float, ...], ring: bool
) -> Landmarks:
    """Those between `low` and `high`, for cells of any of these kinds. They are in no order."""
    found = [Landmarks()]
    for part in _largest_parts_in(tree, variable):
        for kind in kinds if "kind" in names_in(part) else (0.0,):
            value_of = functools.partial(_value, variable=variable, kind=kind)
            points, changes = _telling_points(part, value_of, low, high)
            values = value_of(part, points)
            rounding = 4 * EPS * max(abs(low), abs(high))  # the very point may be of either side
            before, after = changes + [[-rounding], [rounding]]
            height = np.abs(value_of(part, after) - value_of(part, before))
            jumps = before[height > _LEAST_HEIGHT * np.abs(values).max()]
            found.append(Landmarks(jumps, *pulses(points, values, ring)))
    return Landmarks(*map(np.concatenate, zip(*found, strict=True)))


def pulses(points: Array, values: Array, ring: bool) -> tuple[Array, Array]:
    """The starts and the ends of the peaks and dips in a sampled function.

    On a ring the two ends count as such, as they may differ from each other.
    """
    least_height = _LEAST_HEIGHT * np.abs(values).max()
    least_width = _LEAST_WIDTH * (points[-1] - points[0])
    rises = np.diff(values)
    moves = np.flatnonzero(np.abs(rises) > _LEAST_HEIGHT * least_height)
    turns = moves[np.flatnonzero(np.diff(rises[moves] > 0))] + 1
    last = len(values) - 1
    extremes = [0, 0, *turns, last, last] if ring else [0, *turns, last]
    starts = []
    ends = []
    for before, at, after in zip(extremes, extremes[1:], extremes[2:], strict=False):
        fall = np.abs(values[before : after + 1] - values[at])
        height = min(fall[0], fall[-1]) or max(fall[0], fall[-1])
        inside = points[before : after + 1][fall <= height / 2]
        if height > least_height and inside[-1] - inside[0] > least_width:
            starts.append(inside[0])
            ends.append(inside[-1])
    return np.array(starts), np.array(ends)


def _value(node: Node, points: Array, *, variable: str, kind: float) -> Array:
    with np.errstate(all="ignore"):
        values = evaluate(node, {variable: points, "kind": kind})
    return np.where(np.isfinite(values), values, np.zeros_like(points))


def _largest_parts_in(node: Node, variable: str) -> Iterator[Node]:
    """Those that use the variable, and no other but the kind."""
    names = names_in(node)
    if not isinstance(node, tuple) or variable not in names:
        return
    if names <= {variable, "kind"}:
        yield node
    else:
        for operand in node[1:]:
            yield from _largest_parts_in(operand, variable)


def _branch(part: tuple) -> Node | None:
    """A whole number that tells on which branch of this operation a point lies."""
    name, first, *others = part
    if name in COMPARISONS:
        return ("Gt", first, others[0])
    if name in ("Add", "Sub"):
        return ("Gt", part, 0.0)
    if name in ("abs", "sign"):
        return ("Gt", first, 0.0)
    if name in ("floor", "ceil"):
        return part
    if name == "Mod":
        return ("floor", ("Div", first, others[0]))
    if name in ("sin", "cos"):  # from one zero or extreme to the next
        return ("floor", ("Div", first, math.pi / 2))
    if name in ("min", "max"):
        return ("Eq", part, first)
    if name == "bump":
        return ("Gt", first, others[-1])
    return None


def _telling_points(
    tree: Node, value_of: Callable[[Node, Array], Array], low: float, high: float
) -> tuple[Array, Array]:
    """Samples that show all features, and in two rows those on either side of a possible jump."""
    points = np.linspace(low, high, _SAMPLES)
    offsets = (points[1] - points[0]) * np.append(_APPROACH, -_APPROACH)
    jumps = [np.empty((2, 0))]
    for part in parts_of(tree):
        branch = _branch(part)
        if branch is None or len(points) > _MOST_POINTS:
            continue
        changes = _changes(functools.partial(value_of, branch), points)
        if part[0] in _JUMPING:
            jumps.append(changes)
        points = np.union1d(points, changes)
        if part[0] in _CENTRED and changes.shape[1] <= _MOST_CENTRES:
            points = np.union1d(points, (changes[0, :, None] + offsets).clip(low, high))
    return points, np.hstack(jumps)


def _changes(branch_at: Callable[[Array], Array], points: Array) -> Array:
    """In two rows, the numbers just before and just after each change of a branch."""
    grid = points[None]
    for zoom in range(_ZOOMS + 1):
        rows, columns = np.nonzero(np.diff(branch_at(grid)))
        low = grid[rows, columns][:_MOST_CHANGES]
        high = grid[rows, columns + 1][:_MOST_CHANGES]
        if zoom == _ZOOMS or not len(low):
            break
        grid = np.linspace(low, high, _PIECES + 1, axis=1)
    return np.array([low, high])
