"""Keeps a stride away from kinks: where a link meets the force's reach, or a particle a wall.

Each such place has a margin, which is positive on the side where the stride began. A margin could
also dip below 0 and rise again between two stages. So it must not come near 0 in any of them,
which also shortens the strides that head for a kink, or leave one.
"""

import math

from chain_model.arrays import Array
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.outcomes import INACCURATE, KINKED, SOLVED
from chain_model.engine.strides.cells import Cells

_PART = "the margins of a stride"
AT_KINK = 1e-9  # an ω that is nearer lies on neither side, and must stay as near
_NEAR = 0.15  # of the margin's largest value in the stride
WALLS = 2


@struct
class Margins:
    """Arrays have an entry for each column of the cells, and then one for each of the two walls."""

    acts: bool  # whether the force has a reach, or there is a wall
    side: Array  # of the reach on which ω began: −1, 0 or 1
    present: Array  # at the point; the chain fills in those of its walls
    least: Array  # in the stages so far
    largest: Array  # in these, and at the start


@part_of(_PART)
def begin(margins: Margins, cells: Cells) -> None:
    for j in range(cells.n + 1):
        beyond = cells.omega[j] - cells.law.reach
        margins.side[j] = 1.0 if beyond > AT_KINK else -1.0 if beyond < -AT_KINK else 0.0
    _measure_links(margins, cells)
    for j in range(len(margins.present)):
        margins.least[j] = math.inf
        margins.largest[j] = margins.present[j]


@part_of(_PART)
def note_stage(margins: Margins, cells: Cells) -> None:
    _measure_links(margins, cells)
    for j in range(len(margins.present)):
        margins.least[j] = min(margins.least[j], margins.present[j])
        margins.largest[j] = max(margins.largest[j], margins.present[j])


@kernel
def _measure_links(margins: Margins, cells: Cells) -> None:
    reach = cells.law.reach
    for j in range(cells.n + 1):
        beyond = cells.omega[j] - reach
        side = margins.side[j]
        margins.present[j] = side * beyond if side else AT_KINK - abs(beyond)


@part_of(_PART)
def review(margins: Margins) -> int:
    """KINKED if a stage lay beyond a kink, and INACCURATE if one came too near to tell."""
    beyond = near = 0
    for j in range(len(margins.present)):
        beyond += margins.least[j] < 0
        near += margins.least[j] < _NEAR * margins.largest[j]
    if beyond:
        return KINKED
    return INACCURATE if near else SOLVED
