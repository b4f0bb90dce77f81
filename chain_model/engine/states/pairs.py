"""`blocks.py` for one state, which is the usual case. Its blocks of 2 by 2 stay in registers.

Each node of an elimination waits for the one before. So two run side by side, from both ends to a
node in the middle. A node's own block is replaced by the inverse of its pivot, and the other two by
that inverse times them.
"""

import numpy as np

from chain_model.arrays import Table
from chain_model.engine.compiling.marks import kernel

LEFT, OWN, RIGHT = range(3)  # whose unknown an entry multiplies: a neighbour's, or the node's own
Pair = tuple[float, float]
Block = tuple[Pair, Pair]  # its two columns
_NO_PAIR = (0.0, 0.0)
_NO_BLOCK = (_NO_PAIR, _NO_PAIR)


@kernel
def factorise(entries: Table, first: int, last: int) -> bool:
    """False if a pivot's determinant is not positive."""
    if last < first:  # a ring of one node leaves none for its line
        return True
    middle = (first + last) // 2
    from_left = from_right = _NO_BLOCK
    failures = 0
    for k in range(last - middle):
        from_right, is_positive = _eliminate(entries, last - k, RIGHT, LEFT, from_right)
        failures += not is_positive
        if first + k < middle:
            from_left, is_positive = _eliminate(entries, first + k, LEFT, RIGHT, from_left)
            failures += not is_positive
    own = _less_product(_block(entries, OWN, middle), _block(entries, RIGHT, middle), from_right)
    _store(entries, OWN, middle, own)
    is_positive = _eliminate(entries, middle, LEFT, RIGHT, from_left)[1]
    return is_positive and not failures


@kernel
def _eliminate(entries: Table, j: int, behind: int, ahead: int, tie: Block) -> tuple[Block, bool]:
    """Take the node behind out of node j's equations. Gives j's tie, and whether it is stable.

    A node's tie is how it answers the node ahead: its inverse pivot, times its block for that one.
    """
    to_behind = _block(entries, behind, j)
    (a, c), (b, d) = _less_product(_block(entries, OWN, j), to_behind, tie)
    determinant = a * d - b * c
    scale = 1 / determinant
    inverse = ((d * scale, -c * scale), (-b * scale, a * scale))
    to_ahead = _product(inverse, _block(entries, ahead, j))
    _store(entries, behind, j, _product(inverse, to_behind))
    _store(entries, OWN, j, inverse)
    _store(entries, ahead, j, to_ahead)
    return to_ahead, determinant > 0


@kernel
def solve(entries: Table, first: int, last: int, vector: Table) -> None:
    """Replace a right side by its solution."""
    if last < first:
        return
    for j in range(first, last + 1):
        pair = _times(_block(entries, OWN, j), (vector[0, _at(j)], vector[1, _at(j)]))
        vector[0, _at(j)], vector[1, _at(j)] = pair

    middle = (first + last) // 2
    left = right = _NO_PAIR
    for k in range(last - middle):
        right = _substitute(entries, RIGHT, last - k, right, vector)
        if first + k < middle:
            left = _substitute(entries, LEFT, first + k, left, vector)
    _substitute(entries, LEFT, middle, left, vector)
    left = right = _substitute(entries, RIGHT, middle, right, vector)
    for k in range(1, last - middle + 1):
        right = _substitute(entries, LEFT, middle + k, right, vector)
        if middle - k >= first:
            left = _substitute(entries, RIGHT, middle - k, left, vector)


@kernel
def _substitute(entries: Table, neighbour: int, j: int, known: Pair, vector: Table) -> Pair:
    """Take what is known of a neighbour out of node j's part of the vector, and give that."""
    pair = _less_times((vector[0, _at(j)], vector[1, _at(j)]), _block(entries, neighbour, j), known)
    vector[0, _at(j)], vector[1, _at(j)] = pair
    return pair


@kernel
def _at(j: int) -> np.uint64:
    """The index j. It tells the compiler that this is not negative, which would cost a test."""
    return np.uint64(j)


@kernel
def _block(entries: Table, neighbour: int, j: int) -> Block:
    row = 4 * neighbour
    first_column = (entries[row, _at(j)], entries[row + 2, _at(j)])
    second_column = (entries[row + 1, _at(j)], entries[row + 3, _at(j)])
    return first_column, second_column


@kernel
def _store(entries: Table, neighbour: int, j: int, block: Block) -> None:
    row = 4 * neighbour
    entries[row, _at(j)], entries[row + 2, _at(j)] = block[0]
    entries[row + 1, _at(j)], entries[row + 3, _at(j)] = block[1]


@kernel
def _times(block: Block, pair: Pair) -> Pair:
    (a, c), (b, d) = block
    return a * pair[0] + b * pair[1], c * pair[0] + d * pair[1]


@kernel
def _less_times(start: Pair, block: Block, pair: Pair) -> Pair:
    (a, c), (b, d) = block
    return start[0] - a * pair[0] - b * pair[1], start[1] - c * pair[0] - d * pair[1]


@kernel
def _product(first: Block, second: Block) -> Block:
    return _times(first, second[0]), _times(first, second[1])


@kernel
def _less_product(start: Block, first: Block, second: Block) -> Block:
    return _less_times(start[0], first, second[0]), _less_times(start[1], first, second[1])
