"""The states' part in an implicit step.

    predict    the states along their parabolas, and the traits that follow them
               (the caller now solves the forces for these traits)
    correct    states and displacements together, by one step of Newton's method
    commit

The last two phases before `commit` are repeated while the correction is large. As that sees how
the forces answer the states, neither stiff kinetics nor strong feedback limit the step.
"""

import math

from chain_model.engine import trait_rows
from chain_model.engine.bdf import new_rate, predict
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.control import Control
from chain_model.engine.extremes import largest_size
from chain_model.engine.outcomes import BAD_STATE, BAD_TRAIT, PAST_POLE, SOLVED, UNSTABLE_STATES
from chain_model.engine.states import blocks, equations, formulas, scales
from chain_model.engine.states.state import (
    CONTENT_CHANGE,
    CONTENT_RATE,
    NORMAL,
    VALUE_CHANGE,
    VALUE_RATE,
    States,
    past_row,
)
from chain_model.engine.system import System

_PART = "inner states"
_UNDERSHOOT = 1.0  # times tol: so far below 0 a state may be by the error of the steps alone


@part_of(_PART)
def show_present(states: States) -> None:
    """Give the formulas the cells' kinds, states and origins as they are before a step."""
    inputs = states.formulas.program.inputs
    for j in range(states.n + 1):
        inputs[formulas.KIND, j] = states.traits[trait_rows.KIND, j]
    for k in range(len(states.traits) - trait_rows.FIRST_STATE):
        for j in range(states.n + 1):
            inputs[formulas.FIRST_STATE + k, j] = states.traits[trait_rows.FIRST_STATE + k, j]


@part_of(_PART)
def begin(states: States, control: Control) -> None:
    """Find the present rates of states that have no history, in the caller's surroundings."""
    show_present(states)
    _evaluate_kinetics(states, control.t, control)
    for k in range(states.count):
        rate = states.pasts[past_row(k, CONTENT_RATE)]
        equations.find_rates(states, k, rate)
        for j in range(states.n + 1):  # `correct` objects if a rate stays infinite
            rate[j] = rate[j] if abs(rate[j]) < math.inf else 0.0


@part_of(_PART)
def predict_states(states: States, control: Control) -> None:
    """Fill in the first iterate, and the `base`. BDF2 works on a state less its noise."""
    show_present(states)
    columns = states.n + 1
    formulas.note_old_states(states.formulas, states.count, columns)
    for k in range(states.count):
        value = states.iterate[k]
        kick = states.kick[k]
        spread = states.noise[k] * math.sqrt(control.h)
        for j in range(columns):
            kick[j] = spread * states.pasts[past_row(k, NORMAL), j]
            value[j] += kick[j]

        base = states.base[k]
        for j in range(columns):
            base[j] = value[j]
        if states.is_solute[k]:
            for j in range(columns):
                base[j] *= states.old_gap[j]
        if control.ratio:
            for j in range(columns):
                base[j] += control.memory * states.pasts[past_row(k, CONTENT_CHANGE), j]
            change = states.pasts[past_row(k, VALUE_CHANGE)]
            rate = states.pasts[past_row(k, VALUE_RATE)]
            for j in range(columns):
                value[j] += predict(control, change[j], rate[j])


@part_of(_PART)
def follow(states: States, t: float, control: Control) -> int:
    """Fill in the traits that follow t or the states' iterate. Gives an outcome."""
    columns = states.n + 1
    for trait in range(trait_rows.STIFFNESS, trait_rows.FIRST_STATE):
        if not formulas.has_formula(states.formulas, trait):
            continue
        _evaluate(states, trait, t, control)
        values = states.formulas.values[trait]
        least = -math.inf if trait == trait_rows.SPEED else 0.0
        for j in range(columns):
            is_used = j > 0 or trait == trait_rows.SPEED  # the others belong to a link
            if is_used and not least < values[j] < math.inf:
                return blame(states, BAD_TRAIT, trait, j, control)
        for j in range(columns):
            states.traits[trait, j] = values[j]
    return SOLVED


@kernel
def blame(states: States, outcome: int, row: int, j: int, control: Control) -> int:
    """Note which row of the traits has failed in which column, and give the outcome."""
    control.failed_row = row
    states.failed_column = j
    control.failed_at = states.formulas.program.inputs[formulas.X, j]
    return outcome


@part_of(_PART)
def _evaluate_kinetics(states: States, t: float, control: Control) -> None:
    complete_surroundings(states)
    formulas.show_neighbours(states.formulas, states.n, states.ring)
    for k in range(states.count):
        _evaluate(states, formulas.FIRST_KINETICS + k, t, control)


@part_of(_PART)
def _evaluate(states: States, number: int, t: float, control: Control) -> None:
    columns = states.n + 1
    formulas.evaluate(states.formulas, number, columns, t)
    share = _UNDERSHOOT * control.tol
    if formulas.lift_undershoots(states.formulas, number, columns, states.scale, share):
        formulas.show_neighbours(states.formulas, states.n, states.ring)
        formulas.evaluate(states.formulas, number, columns, t)


@part_of(_PART)
def complete_surroundings(states: States) -> None:
    n = states.n
    inputs = states.formulas.program.inputs
    like_first = n if states.ring else 1
    for row in (formulas.X, formulas.PRESSURE, formulas.RHO):
        inputs[row, 0] = inputs[row, like_first]
    states.gap[0] = states.gap[like_first]
    for j in range(n):
        inputs[formulas.RHO_AHEAD, j] = inputs[formulas.RHO, j + 1]
    inputs[formulas.RHO_AHEAD, n] = inputs[formulas.RHO, 1] if states.ring else 0.0


@part_of(_PART)
def correct(states: States, system: System, control: Control) -> int:
    """Improve the iterate, and leave the displacements' part in row 0 of the `correction`."""
    t = control.t + control.h
    if _check_poles(states, control) != SOLVED:
        return PAST_POLE
    _evaluate_kinetics(states, t, control)
    equations.fill_residual(states, control)
    for k in range(states.count):
        for j in range(states.blocks.first, states.n + 1):
            if not abs(states.correction[1 + k, j]) < math.inf:
                return blame(states, BAD_STATE, trait_rows.FIRST_STATE + k, j, control)

    scales.find_scales(states, control)
    _find_slopes(states, t)
    scales.keep_above_rounding(states, control)
    if not equations.linearise(states, system, control):
        return UNSTABLE_STATES
    blocks.solve(states.blocks, states.correction)
    control.linear_solves += 1
    _apply_correction(states)
    return _check_poles(states, control)


@kernel
def _check_poles(states: States, control: Control) -> int:
    """Gives an outcome. Its message names the cell, and no state."""
    j = formulas.first_past_a_pole(states.formulas, states.n + 1, control)
    return blame(states, PAST_POLE, trait_rows.FIRST_STATE, j, control) if j >= 0 else SOLVED


@kernel
def _find_slopes(states: States, t: float) -> None:
    """The kinetics have their values by now. The others may have those of another iterate."""
    columns = states.n + 1
    for number in range(formulas.FIRST_KINETICS + states.count):
        if number < formulas.FIRST_KINETICS and formulas.has_slopes(states.formulas, number):
            formulas.evaluate(states.formulas, number, columns, t)
        formulas.find_slopes(states.formulas, number, columns, t)


@kernel
def _apply_correction(states: States) -> None:
    """A solute's new content is that of the tangent, which conserves it however far that is off."""
    n = states.n
    correction = states.correction
    if states.ring:
        for row in range(len(correction)):
            correction[row, 0] = correction[row, n]
    largest = 0.0
    for k in range(states.count):
        value = states.iterate[k]
        content = states.content[k]
        change = correction[1 + k]
        for j in range(n + 1):
            content[j] = value[j] + change[j]
        if states.is_solute[k]:
            for j in range(1, n + 1):
                stretch = correction[0, j] - correction[0, j - 1]
                content[j] = content[j] * states.gap[j] + value[j] * stretch
        for j in range(n + 1):
            value[j] += change[j]
        largest = max(largest, largest_size(change, n + 1) / states.scale[k])
    states.largest_correction = largest


@part_of(_PART)
def dilute(states: States) -> None:
    """Give each solute the value that its content has in the present `gap`."""
    n = states.n
    for k in range(states.count):
        if states.is_solute[k]:
            value = states.iterate[k]
            for j in range(1, n + 1):
                value[j] = states.content[k, j] / states.gap[j]
            value[0] = value[n if states.ring else 1]


@part_of(_PART)
def commit(states: States, control: Control) -> None:
    """Make the iterate the new state, and renew its history."""
    for k in range(states.count):
        value = states.traits[trait_rows.FIRST_STATE + k]
        new_value = states.iterate[k]
        value_change = states.pasts[past_row(k, VALUE_CHANGE)]
        value_rate = states.pasts[past_row(k, VALUE_RATE)]
        content_change = states.pasts[past_row(k, CONTENT_CHANGE)]
        content_rate = states.pasts[past_row(k, CONTENT_RATE)]
        for j in range(states.n + 1):
            change = new_value[j] - value[j] - states.kick[k, j]
            value_rate[j] = new_rate(control, change, value_change[j])
            value_change[j] = change
            value[j] = new_value[j]
        for j in range(states.n + 1):
            gain = states.content[k, j] - states.base[k, j]
            content_rate[j] = gain / control.effective_step
            content_change[j] = control.memory * content_change[j] + gain
