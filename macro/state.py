"""The arrays and the constants that a step of the continuum works on."""

from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array

# The rows of `cells`: the mean of u, and with growth the history of the gain in it.
DENSITY, GAIN, GAIN_RATE, GAIN_ERROR = range(4)
# The columns of `edges`, beside CHANGE and RATE of each free edge: the mass that lies beyond the
# grid's end, the last move and the speed of that end, and its move in this step.
OVERHANG, LAST_MOVE, SPEED, MOVE = range(2, 6)
MESH = np.dtype((np.record, [
    ("start", float), ("dx", float),
    ("along", float),  # whether transport is along the flow
    ("since", float),  # steps since that changed
    ("rival", float),  # the step that the other way had reached by then
    ("patience", float),  # steps along the flow before the other way is tried again
]))  # fmt: skip


class Medium(NamedTuple):
    diffusivity: float
    growth: float
    capacity: float
    threshold: float
    at_edge: float  # u where the pressure is 0, at an edge that the grid follows
    strongest: float  # the most that Φ can be
    thinnest: float  # u must stay above this,
    densest: float  # and below this
    left_wall: bool
    right_wall: bool
    unsteady: bool  # whether the drift depends on t
    travels: bool  # whether a drift or growth keeps jumps on the move
    may_switch: bool  # between the two ways of transport


class Work(NamedTuple):
    """The state that a step starts from once the drift has carried it, and other work space."""

    cells: Array
    faces: Array
    feet: Array
    about: Array  # the u at which growth is linearised
    relative: Array  # the drift's velocity through each face
