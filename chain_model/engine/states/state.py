"""The inner states, as compiled code sees them.

They belong to the chain's links, or to the continuum's parcels; both are called cells here. What
a step integrates is a state's *content*: its value, or for a solute that times the cell's gap.
"""

from chain_model.arrays import Array, Indices, Table
from chain_model.engine.compiling.marks import kernel
from chain_model.engine.compiling.structs import struct
from chain_model.engine.states.blocks import Blocks
from chain_model.engine.states.formulas import Formulas

# The table `pasts` has so many rows for each state. Events copy its columns.
PAST_ROWS = 7
# The history of the value, which serves only to predict it, and that of the content.
VALUE_CHANGE, VALUE_RATE, CONTENT_CHANGE, CONTENT_RATE, CONTENT_ERROR = range(5)
# The largest |value| that the cell has had, and its normal number for the step that is tried.
LARGEST, NORMAL = range(5, 7)


@struct
class States:
    """Arrays have an entry for each column, as `formulas.py` explains, or say what they have."""

    acts: bool  # whether there are states, or traits that follow t
    count: int  # of states
    n: int  # cells; the caller keeps this up to date
    ring: bool
    formulas: Formulas
    moves_cells: bool  # whether a trait, a rate or the drift uses a state
    swells: bool  # whether the rates change the cells' masses within a step

    # For each state.
    is_solute: Indices
    diffusion: Array
    noise: Array  # σ
    scale: Array  # of which tol is a share
    first_scale: Array  # in the step in which it sets out from 0; else 0

    # The state. The rows of `traits` are the five traits, the states, and the cells' origins.
    traits: Table
    pasts: Table

    # In the step that is tried. The caller fills in the gaps, and the inputs up to RHO.
    old_gap: Array
    gap: Array
    iterate: Table  # for each state, its value; these are rows of the formulas' inputs
    kick: Table  # for each state, the noise's change of its value
    base: Table  # for each state, its content without the step's own rate
    content: Table
    flux: Array  # of a solute, to the right of each cell
    factor: Array  # by which a term counts in an equation

    # The equations of a correction. Unknown 0 is a particle's displacement, and the states follow.
    blocks: Blocks
    correction: Table
    pressure_response: Table  # of each cell: to its gap in row 0, and then to each of its states
    density_response: Table
    largest_correction: float = 0.0  # of a state, over its scale
    failed_column: int = 0  # where a state or a trait had no allowed value

    # Errors, as vectors of those unknowns.
    added_error: Table
    earlier_error: Table


@kernel
def past_row(k: int, row: int) -> int:
    """Where state k has this one of its rows in `pasts`."""
    return k * PAST_ROWS + row
