"""The formulas that see a cell's states, with their slopes.

They are one program, and share one table of inputs. Like all tables here, that has a column for
each particle. Column j stands for link j − 1. Column 0 has no link: on a ring it repeats the last,
and on a line it has the surroundings of column 1.
"""

import math

from chain_model.arrays import Array, IndexTable, Indices, Table
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.programs import Program, run_lines

_PART = "formulas of the states"
# The numbers of the formulas. Those from 1 to 4 are traits, and have the numbers of their rows.
DRIFT = 0
DIVISION, DEATH, POLES, FIRST_KINETICS = range(5, 9)  # `problem/poles.py` explains the third
# The rows of the inputs. The states are followed by the origins, and these by neighbours' states.
X, PLACE, KIND, PRESSURE, RHO, RHO_AHEAD, FIRST_STATE = range(7)
# The columns of `neighbours`, and the ways in which a state of theirs is taken.
NEIGHBOUR_ROW, NEIGHBOUR_STATE, NEIGHBOUR_WAY = range(3)
FROM_LEFT, FROM_RIGHT, FROM_AROUND = range(3)
NO_SLOPE = -1
NUDGE = 1e-7  # of an input's size, in a difference
_SHORTEST_STEP = 1e-12  # of t_end


@struct
class Formulas:
    program: Program  # its `inputs` are X, the cell's middle; PLACE, its particle's x; and so on
    first_line: Indices  # of each formula, and of the end; one that is absent has no lines
    neighbours: IndexTable  # a row for each input that is a neighbour's state
    slope_row: IndexTable  # for each formula and input: its row in `slopes`, or NO_SLOPE

    values: Table  # of each formula
    slopes: Table
    usual_size: Array  # of each input; a difference is no narrower than a share of this
    unnudged: Array  # the values of the input that is being nudged
    first_old: int  # where POLES has a formula: the first of the inputs that are the old states


@kernel
def has_formula(formulas: Formulas, number: int) -> bool:
    return formulas.first_line[number + 1] > formulas.first_line[number]


@kernel
def has_slopes(formulas: Formulas, number: int) -> bool:
    count = 0
    for row in range(len(formulas.program.inputs)):
        count += formulas.slope_row[number, row] != NO_SLOPE
    return count > 0


@kernel
def evaluate(formulas: Formulas, number: int, columns: int, t: float) -> None:
    """Fill in the `values` of one formula. One that is absent keeps those that it has."""
    if has_formula(formulas, number):
        _run(formulas, number, columns, formulas.values[number], t)


@part_of(_PART)
def lift_undershoots(
    formulas: Formulas, number: int, columns: int, scale: Array, share: float
) -> bool:
    """Where a formula has no value, raise to 0 the states that lie just below. True if any did.

    Just below is within this `share` of a state's `scale`.
    BDF2 lets a state that decays pass just below 0, where a power such as c^2.5 has no value.
    """
    has_lifted = False
    for j in range(columns):
        if math.isnan(formulas.values[number, j]):
            for k in range(len(scale)):
                if -share * scale[k] < formulas.program.inputs[FIRST_STATE + k, j] < 0:
                    formulas.program.inputs[FIRST_STATE + k, j] = 0.0
                    has_lifted = True
    return has_lifted


@part_of(_PART)
def note_old_states(formulas: Formulas, count: int, columns: int) -> None:
    """Keep the `count` states as those with which the step began."""
    if has_formula(formulas, POLES):
        inputs = formulas.program.inputs
        for k in range(count):
            for j in range(columns):
                inputs[formulas.first_old + k, j] = inputs[FIRST_STATE + k, j]


@part_of(_PART)
def first_past_a_pole(formulas: Formulas, columns: int, control: Control) -> int:
    """The first column whose states have passed one since the step began, or −1.

    A divisor that changes its sign even in the shortest step truly does, and may do no harm.
    """
    if has_formula(formulas, POLES) and control.h > _SHORTEST_STEP * control.t_end:
        has_passed = formulas.values[POLES]
        _run(formulas, POLES, columns, has_passed, control.t + control.h)
        for j in range(columns):
            if has_passed[j]:
                return j
    return -1


@kernel
def _run(formulas: Formulas, number: int, columns: int, values: Array, t: float) -> None:
    lines = formulas.first_line
    run_lines(formulas.program, lines[number], lines[number + 1], columns, values, t)


@part_of(_PART)
def find_slopes(formulas: Formulas, number: int, columns: int, t: float) -> None:
    """By differences from its `values`. A slope that is not finite counts as 0."""
    inputs = formulas.program.inputs
    values = formulas.values[number]
    unnudged = formulas.unnudged
    for row in range(len(inputs)):
        if formulas.slope_row[number, row] == NO_SLOPE:
            continue
        slope = formulas.slopes[formulas.slope_row[number, row]]
        varied = inputs[row]
        usual_size = formulas.usual_size[row]
        for j in range(columns):
            unnudged[j] = varied[j]
            varied[j] += NUDGE * (abs(varied[j]) + usual_size)
        _run(formulas, number, columns, slope, t)
        for j in range(columns):
            quotient = (slope[j] - values[j]) / (varied[j] - unnudged[j])
            slope[j] = quotient if abs(quotient) < math.inf else 0.0
            varied[j] = unnudged[j]


@kernel
def shares_of_neighbours(way: int, j: int, n: int, ring: bool) -> tuple[float, float]:
    """The weights of particle j's left and right neighbour. The rest is its own."""
    right = 1.0 if ring or j < n else 0.0
    if way == FROM_LEFT:
        return (1.0 if ring or j > 0 else 0.0), 0.0
    if way == FROM_RIGHT:
        return 0.0, right
    left_cell = 1.0 if ring or j > 1 else 0.0
    cells = max(left_cell + right, 1.0)
    return left_cell / cells, right / cells


@part_of(_PART)
def show_neighbours(formulas: Formulas, n: int, ring: bool) -> None:
    """Fill in the inputs that are neighbours' states."""
    inputs = formulas.program.inputs
    for neighbour in range(len(formulas.neighbours)):
        row = formulas.neighbours[neighbour, NEIGHBOUR_ROW]
        state = FIRST_STATE + formulas.neighbours[neighbour, NEIGHBOUR_STATE]
        way = formulas.neighbours[neighbour, NEIGHBOUR_WAY]
        formulas.usual_size[row] = formulas.usual_size[state]
        for j in range(n + 1):
            of_left, of_right = shares_of_neighbours(way, j, n, ring)
            left = inputs[state, j - 1 if j > 0 else n - 1]
            right = inputs[state, j + 1 if j < n else 1]
            own = inputs[state, j]
            inputs[row, j] = of_left * left + of_right * right + (1 - of_left - of_right) * own
