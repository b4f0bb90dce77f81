"""The equations that a stride solves, and its work arrays.

    dy_j/dt = flux_{j−1} − flux_j + source_j        for each row of each cell j

A flux may depend on the two cells beside it, and a source on its cell and both neighbours. A few
*scalars* belong to no cell, such as the time. Each has a source, which may depend on two cells. A
scalar without inertia is not integrated: its source is held at 0.

A vector is a table with a row for each unknown of a cell, and a column for each cell. Column 0 is
as `states/formulas.py` explains, and no flux enters it. The scalars follow the cells in row 0.
"""

from chain_model.arrays import Array, IndexTable, Indices, Table
from chain_model.engine.compiling.marks import kernel
from chain_model.engine.compiling.structs import struct
from chain_model.engine.states.blocks import Blocks

ELAPSED = 0  # the first scalar: the time since the stride began


@struct
class Scalars:
    """Arrays have an entry or a row for each."""

    inertia: Array  # 1 or 0
    steering: Indices  # those on which the cells' equations depend
    columns: IndexTable  # the two cells on which its source depends

    # Their part of the step's matrix.
    by_cells: Table  # its equation's entries for the unknowns of those two cells
    lags: Table  # a vector for each that steers: how the cells answer it
    matrix: Blocks  # of one node, which has them all, once the cells are eliminated
    remainder: Table  # a vector of that node


@struct
class Balance:
    n: int  # cells
    ring: bool
    scalars: Scalars

    # The scale fills in these vectors as a stride begins.
    start: Table
    nudges: Table  # by how much each unknown is changed, to find the slopes

    # It then fills in the last two, for each point that it is given.
    point: Table
    flux: Table  # to the right of each cell
    source: Table

    # For the slopes.
    groups: Table  # 1 for the cells that are nudged together; column n + 1 is beyond the last
    inverse_nudges: Array  # of one group, and 0 elsewhere
    start_flux: Table
    start_source: Table

    # For the stages.
    matrix: Blocks
    stages: Table  # a vector for each
    error: Table  # the last of these


@kernel
def scalar_columns(balance: Balance) -> slice:
    """Where the scalars lie in row 0 of a vector."""
    return slice(balance.n + 1, balance.n + 1 + len(balance.scalars.inertia))


@kernel
def rows_of(balance: Balance, number: int) -> slice:
    """Where this vector lies in a table of several."""
    rows = len(balance.start)
    return slice(number * rows, (number + 1) * rows)


@kernel
def copy_values(target: Array, source: Array, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@kernel
def copy_vector(target: Table, source: Table) -> None:
    for row in range(len(source)):
        copy_values(target[row], source[row], source.shape[1])


@kernel
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for j in range(len(source)):
        target[j] += factor * source[j]
