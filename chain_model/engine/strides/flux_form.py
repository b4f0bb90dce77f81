"""The equations that a stride solves, and its work arrays.

    dy_j/dt = flux_{j−1} − flux_j + source_j        for each row of each cell j

A flux may depend on the two cells beside it, and a source on its cell and both neighbours. A few
*scalars* belong to no cell, such as the time. Each has a source, which may depend on two cells. A
scalar without inertia is not integrated: its source is held at 0.

A vector is a table with a row for each unknown of a cell:

               column 0    the cells 1 to n     from n + 1 on
    row 0      unused      gap, or mass         the scalars, and then padding
    row 1 + k  see below   content of state k   unused

On a chain's line, column 0 has the states of the first particle, which is no cell. These are true
unknowns, but for the solutes. Elsewhere it only shows a copy of cell 1, or on a ring of cell n.
"""

from chain_model.arrays import Array, IndexTable, Indices, Table
from chain_model.engine.compiling.marks import kernel
from chain_model.engine.compiling.structs import struct
from chain_model.engine.copying import copy_values
from chain_model.engine.states.blocks import Blocks

ELAPSED = 0  # the first scalar: the time since the stride began


@struct
class Scalars:
    """Arrays have an entry or a row for each."""

    inertia: Array  # 1 or 0
    steering: Indices  # those on which the cells' equations depend
    columns: IndexTable  # the two cells on which its source depends

    # Their part of the stride's matrix.
    by_cells: Table  # its equation's entries for the unknowns of those two cells
    lags: Table  # a vector for each that steers: how the cells answer it
    matrix: Blocks  # of one node, which has them all, once the cells are eliminated
    remainder: Table  # a vector of that node


@struct
class FluxForm:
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
    groups: Table  # 1 for the cells that are nudged together
    inverse_nudges: Array  # of one group, and 0 elsewhere; entry n + 1 is beyond the last cell
    start_flux: Table
    start_source: Table

    # For the stages.
    matrix: Blocks
    stages: Table  # a vector for each
    error: Table  # the last of these, under another name


@kernel
def scalar_columns(form: FluxForm) -> slice:
    """Where the scalars lie in row 0 of a vector."""
    return slice(form.n + 1, form.n + 1 + len(form.scalars.inertia))


@kernel
def rows_of(form: FluxForm, number: int) -> slice:
    """Where this vector lies in a table of several."""
    rows = len(form.start)
    return slice(number * rows, (number + 1) * rows)


@kernel
def copy_vector(target: Table, values: Table) -> None:
    for row in range(len(values)):
        copy_values(target[row], values[row], values.shape[1])


@kernel
def add_multiple(target: Array, factor: float, values: Array) -> None:
    for j in range(len(values)):
        target[j] += factor * values[j]
