"""Linear equations whose matrix is tridiagonal in blocks, on a line or a ring.

Each node has `size` unknowns, and as many equations. A vector is a table with a row for each of
these and a column for each node. On a ring, the last node is held at first, and then all are moved
by what balances its equations.
"""

import numpy as np

from chain_model.arrays import NO_TABLE, Array, Table, aligned_table
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.states import pairs
from chain_model.engine.states.pairs import LEFT, OWN, RIGHT

_PART = "equations in blocks"


@struct
class Blocks:
    size: int
    ring: bool
    first: int  # the first node, and the last
    last: int

    # A row for each `entry`. Factorising replaces the own block by the inverse of its pivot, and
    # the right one by that inverse times it. Blocks of size 2 go to `pairs.py`.
    entries: Table
    lags: Table  # on a ring, a vector for each unknown of the last node: the others' answer to it

    pivot: Table  # one block, with the unit matrix beside it
    column: Array  # one node's part of a vector


def make_blocks(size: int, nodes: int, ring: bool) -> Blocks:
    """On a ring, node 0 stands for the last one, and has no equations."""
    return Blocks(
        size=size,
        ring=ring,
        first=1 if ring else 0,
        last=nodes - 1,
        entries=aligned_table(3 * size**2, nodes),
        lags=np.zeros((size**2, nodes)) if ring else NO_TABLE,
        pivot=np.zeros((size, 2 * size)),
        column=np.zeros(size),
    )


@kernel
def entry(size: int, neighbour: int, equation: int, unknown: int) -> int:
    return (neighbour * size + equation) * size + unknown


@part_of(_PART)
def factorise(blocks: Blocks) -> bool:
    """False if a pivot's determinant is not positive, as when the step outruns an instability."""
    if not blocks.ring:
        return _factorise_line(blocks, blocks.last)
    size = blocks.size
    _fill_ties_to_last(blocks)
    if not _factorise_line(blocks, blocks.last - 1):
        return False
    for unknown in range(size):
        _solve_line(blocks, blocks.last - 1, blocks.lags[unknown * size : (unknown + 1) * size])
    _fill_last_pivot(blocks)
    return _invert_pivot(blocks, size, blocks.last)


@part_of(_PART)
def solve(blocks: Blocks, vector: Table) -> None:
    """Replace a right-hand side by its solution."""
    if not blocks.ring:
        _solve_line(blocks, blocks.last, vector)
        return
    size = blocks.size
    last = blocks.last
    _solve_line(blocks, last - 1, vector)
    for equation in range(size):
        blocks.column[equation] = vector[equation, last] - _pull_on_last(blocks, equation, vector)
    _apply_inverse(blocks, size, last, vector)
    for unknown in range(size):
        for row in range(size):
            for j in range(blocks.first, last):
                vector[row, j] -= blocks.lags[unknown * size + row, j] * vector[unknown, last]


@part_of(_PART)
def _factorise_line(blocks: Blocks, last: int) -> bool:
    """Thomas's algorithm, for the nodes up to this one."""
    if blocks.size == 2:
        return pairs.factorise(blocks.entries, blocks.first, last)
    size = blocks.size
    entries = blocks.entries
    for j in range(blocks.first, last + 1):
        for row in range(size):
            for column in range(size):
                value = entries[entry(size, OWN, row, column), j]
                if j > blocks.first:
                    for k in range(size):
                        to_left = entries[entry(size, LEFT, row, k), j]
                        value -= to_left * entries[entry(size, RIGHT, k, column), j - 1]
                blocks.pivot[row, column] = value
        if not _invert_pivot(blocks, size, j):
            return False
        for column in range(size):
            for row in range(size):
                blocks.column[row] = entries[entry(size, RIGHT, row, column), j]
            for row in range(size):
                entries[entry(size, RIGHT, row, column), j] = _inverse_times(blocks, size, j, row)
    return True


@kernel
def _invert_pivot(blocks: Blocks, size: int, j: int) -> bool:
    """Put its inverse in place of node j's own block, by Gauss and Jordan's elimination."""
    pivot = blocks.pivot
    for row in range(size):
        for column in range(size):
            pivot[row, size + column] = 1.0 if row == column else 0.0
    is_positive = True
    for k in range(size):
        largest = k
        for row in range(k + 1, size):
            if abs(pivot[row, k]) > abs(pivot[largest, k]):
                largest = row
        lead = pivot[largest, k]
        if not abs(lead) > 0:
            return False
        is_positive ^= (lead < 0) ^ (largest != k)
        for column in range(k, 2 * size):
            scaled = pivot[largest, column] / lead
            pivot[largest, column] = pivot[k, column]
            pivot[k, column] = scaled
        for row in range(size):
            if row != k:
                multiple = pivot[row, k]
                for column in range(k, 2 * size):
                    pivot[row, column] -= multiple * pivot[k, column]
    for row in range(size):
        for column in range(size):
            blocks.entries[entry(size, OWN, row, column), j] = pivot[row, size + column]
    return is_positive


@kernel
def _inverse_times(blocks: Blocks, size: int, j: int, row: int) -> float:
    """One row of node j's inverse pivot, times the `column`."""
    value = 0.0
    for k in range(size):
        value += blocks.entries[entry(size, OWN, row, k), j] * blocks.column[k]
    return value


@kernel
def _apply_inverse(blocks: Blocks, size: int, j: int, vector: Table) -> None:
    for row in range(size):
        vector[row, j] = _inverse_times(blocks, size, j, row)


@part_of(_PART)
def _solve_line(blocks: Blocks, last: int, vector: Table) -> None:
    if blocks.size == 2:
        pairs.solve(blocks.entries, blocks.first, last, vector)
        return
    size = blocks.size
    entries = blocks.entries
    for j in range(blocks.first, last + 1):
        for row in range(size):
            value = vector[row, j]
            if j > blocks.first:
                for k in range(size):
                    value -= entries[entry(size, LEFT, row, k), j] * vector[k, j - 1]
            blocks.column[row] = value
        _apply_inverse(blocks, size, j, vector)
    for j in range(last - 1, blocks.first - 1, -1):
        for row in range(size):
            for k in range(size):
                vector[row, j] -= entries[entry(size, RIGHT, row, k), j] * vector[k, j + 1]


# A ring.


@kernel
def _fill_ties_to_last(blocks: Blocks) -> None:
    """The last node is the left neighbour of the first, and the right one of the last but one."""
    size = blocks.size
    first = blocks.first
    last = blocks.last
    for unknown in range(size):
        for equation in range(size):
            lag = blocks.lags[unknown * size + equation]
            for j in range(last + 1):
                lag[j] = 0.0
            if last > first:
                lag[first] += blocks.entries[entry(size, LEFT, equation, unknown), first]
                lag[last - 1] += blocks.entries[entry(size, RIGHT, equation, unknown), last - 1]


@kernel
def _pull_on_last(blocks: Blocks, equation: int, vector: Table) -> float:
    """What the two neighbours of the last node add to one of its equations."""
    size = blocks.size
    last = blocks.last
    pull = 0.0
    if last > blocks.first:
        for k in range(size):
            pull += blocks.entries[entry(size, LEFT, equation, k), last] * vector[k, last - 1]
            pull += blocks.entries[entry(size, RIGHT, equation, k), last] * vector[k, blocks.first]
    return pull


@kernel
def _fill_last_pivot(blocks: Blocks) -> None:
    size = blocks.size
    last = blocks.last
    for equation in range(size):
        for unknown in range(size):
            value = blocks.entries[entry(size, OWN, equation, unknown), last]
            if last == blocks.first:  # a lone node is its own neighbour on both sides
                value += blocks.entries[entry(size, LEFT, equation, unknown), last]
                value += blocks.entries[entry(size, RIGHT, equation, unknown), last]
            lags = blocks.lags[unknown * size : (unknown + 1) * size]
            blocks.pivot[equation, unknown] = value - _pull_on_last(blocks, equation, lags)
