"""The sizes by which a stride measures the states: for its nudges, and for its error."""

import math

from chain_model.arrays import Array
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.control import Control
from chain_model.engine.copying import copy_values
from chain_model.engine.extremes import largest_size
from chain_model.engine.states import formulas
from chain_model.engine.states.formulas import NUDGE
from chain_model.engine.strides import matrix
from chain_model.engine.strides.cells import Cells
from chain_model.engine.strides.flux_form import ELAPSED, FluxForm, scalar_columns

_PART = "the scales in a stride"
_SHARE_OF_CHANGE = 1e-3  # of what its rate makes in a stride: the least size that a state has
_LEAST_SIZE = 1e-100
_ROUNDING = 1e-11  # of what its inputs could make of a state in a stride


@part_of(_PART)
def choose_nudges(cells: Cells, form: FluxForm, control: Control) -> None:
    """Fill in those of row 0, the states and the time. The kinetics must be those of the start."""
    columns = cells.n + 1
    for j in range(columns):
        form.nudges[0, j] = NUDGE * form.start[0, j]
    for k in range(len(cells.scale)):
        change = control.h * _fastest_rate(cells, k)
        nudge = NUDGE * max(cells.scale[k], _SHARE_OF_CHANGE * change, _LEAST_SIZE)
        for j in range(columns):
            form.nudges[1 + k, j] = nudge * cells.gap[j] if cells.is_solute[k] else nudge
    # A share of h could be lost in the rounding of t, and one of t could be too coarse.
    usual_time = math.sqrt(control.h * (control.t + control.h))
    form.nudges[0, scalar_columns(form)][ELAPSED] = NUDGE * usual_time


@part_of(_PART)
def find_rounding(cells: Cells, form: FluxForm) -> None:
    """Fill in each state's `rounding`. The matrix must not be factorised yet."""
    for k in range(len(cells.scale)):
        rounding = _ROUNDING * matrix.sway_of_others(form, 1 + k)
        gap = largest_size(cells.gap, cells.n + 1) if cells.is_solute[k] else 1.0
        cells.rounding[k] = rounding / gap


@part_of(_PART)
def error_of_states(
    cells: Cells, form: FluxForm, stretch: Array, control: Control, until: float
) -> float:
    """The largest in any cell, as a share of its state's scale. `stretch` is the gaps' error."""
    columns = cells.n + 1
    largest = 0.0
    for k in range(len(cells.scale)):
        value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
        of_content = form.error[1 + k]
        if cells.is_solute[k]:
            for j in range(columns):
                cells.errors[j] = (of_content[j] - value[j] * stretch[j]) / cells.gap[j]
        else:
            copy_values(cells.errors, of_content, columns)
        error = largest_size(cells.errors, columns) - cells.rounding[k]
        share = error / _scale_after(cells, k, control, until)
        largest = max(largest, share) if share < math.inf else math.inf
    return largest


@kernel
def _scale_after(cells: Cells, k: int, control: Control, until: float) -> float:
    """The largest |value| that state k has had by the end of the stride.

    One that sets out from 0 as a high power of t has an error of its own size, however short the
    stride. The power is h K over the value. If that is over 2, the state will have grown at least
    as t² by the next frame, and is measured by that size.
    """
    value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
    scale = max(largest_size(value, cells.n + 1), cells.scale[k], _LEAST_SIZE)
    if not cells.scale[k] and control.h * _fastest_rate(cells, k) > 2 * scale:
        return scale * ((until - control.t) / control.h) ** 2
    return scale


@kernel
def _fastest_rate(cells: Cells, k: int) -> float:
    return largest_size(cells.formulas.values[formulas.FIRST_KINETICS + k], cells.n + 1)
