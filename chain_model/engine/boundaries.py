"""An end in a run: where it is, what loads it, and what passes it. Both scales use this."""

import math

from chain_model.arrays import Array
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.ends import End
from chain_model.engine.outcomes import BAD_END, BAD_INFLOW, ENDS_MEET, SOLVED, UNSETTLED
from chain_model.engine.programs import Program, run
from chain_model.engine.resistance import Resistance, add_tangent, review_tangent
from chain_model.engine.system import System

_PART = "ends that move or are loaded"
# The outer points of two three-point rules, from a step's middle, and their weights.
_GAUSS_POINT, _GAUSS_WEIGHT = math.sqrt(0.15), 5 / 18
_SIMPSON_POINT, _SIMPSON_WEIGHT = 0.5, 1 / 6
_MET = 1e-6  # of the first length: closed ends that come nearer than this have met
_ROUNDING = 1e-12  # of the mean inflow: one that is negative by less counts as 0


@struct
class Inflow:
    """What is fed through a wall. Masses are over ρ_c."""

    formula: Program  # of t
    threshold: float  # ρ_c
    brought: float = 0.0  # in the step that is tried,
    brought_error: float = 0.0  # and the error of that

    # The state.
    waiting: float = 0.0  # it was brought, and has not entered; in the chain, parts of a link too
    entered: float = 0.0

    # Only the chain has these.
    newcomer: int = 0  # the number of the one that enters next
    linkless: float = 0.0  # of a first particle that found nobody to form a link with
    time_since_entry: float = 0.0
    gap_times_time: float = 0.0  # the integral of the outermost gap over that time

    # Only the continuum has this.
    last_column: int = -1  # of the newcomers' traits, that the outermost parcel has; −1 for none


@struct
class Boundary:
    end: End
    outwards: int  # the way out of the chain: −1 on the left, and 1 on the right
    load_formula: Program  # both are functions of t
    speed_formula: Program
    formula_value: Array  # one entry, in which they are worked out
    resistance: Resistance  # a load that depends on more than t is this, and no `load_formula`
    inflow: Inflow

    # The state.
    place: float
    touched: bool = False  # whether the wall held in the last step; the next tries that first
    outflow: float = 0.0  # the mass over ρ_c that has left

    # At the end of the step that is tried.
    next_place: float
    place_error: float = 0.0  # that the step adds to it
    speed: float = 0.0  # its mean in the step
    load: float = 0.0
    will_touch: bool = False
    has_caught: bool = False  # a wall that has stopped a particle keeps it to the step's end


@kernel
def end_node(boundary: Boundary, n: int) -> int:
    """The index of the outermost node on this side, where there are n links."""
    return n if boundary.outwards > 0 else 0


@kernel
def end_link(boundary: Boundary, n: int) -> int:
    return n - 1 if boundary.outwards > 0 else 0


@kernel
def is_closed(boundary: Boundary) -> bool:
    """`End.is_closed`, for compiled code, which cannot call a property."""
    return boundary.end.pins or boundary.end.stops


@kernel
def is_loaded(boundary: Boundary) -> bool:
    return boundary.load_formula.acts or boundary.resistance.acts


@kernel
def needs_cells(boundary: Boundary) -> bool:
    """Whether the end has no meaning without a cell that it can act on."""
    return boundary.end.pins or is_loaded(boundary)


@kernel
def is_held(system: System, boundary: Boundary) -> bool:
    return system.right_held if boundary.outwards > 0 else system.left_held


@kernel
def set_held(system: System, boundary: Boundary, held: bool) -> None:
    if boundary.outwards > 0:
        system.right_held = held
    else:
        system.left_held = held


@part_of(_PART)
def advance_boundaries(left: Boundary, right: Boundary, length: float, control: Control) -> int:
    """Fill in the places and the loads at the end of the step that is tried. Gives an outcome."""
    for boundary in (left, right):
        _advance(boundary, control)
        if not abs(boundary.next_place) + abs(boundary.load) < math.inf:
            return BAD_END
        if boundary.inflow.formula.acts and not _bring(boundary, control):
            return BAD_INFLOW
    both_closed = is_closed(left) and is_closed(right)
    one_moves = left.speed_formula.acts or right.speed_formula.acts
    if both_closed and one_moves and right.next_place - left.next_place < _MET * length:
        return ENDS_MEET
    return SOLVED


@kernel
def _advance(boundary: Boundary, control: Control) -> None:
    boundary.speed = boundary.place_error = 0.0
    if boundary.speed_formula.acts:
        boundary.speed, error = _mean_in_step(boundary, boundary.speed_formula, control)
        boundary.place_error = control.h * error
    boundary.next_place = boundary.place + control.h * boundary.speed
    if boundary.load_formula.acts:
        boundary.load = _value(boundary, boundary.load_formula, control.t + control.h)
    boundary.will_touch = boundary.touched
    boundary.has_caught = False


@kernel
def _bring(boundary: Boundary, control: Control) -> bool:
    """Fill in what the step brings. False if the inflow is negative or not finite."""
    inflow = boundary.inflow
    mean, error = _mean_in_step(boundary, inflow.formula, control)
    inflow.brought = control.h * mean / inflow.threshold
    inflow.brought_error = control.h * error / inflow.threshold
    at_end = _value(boundary, inflow.formula, control.t + control.h)
    rounding = _ROUNDING * inflow.threshold * (inflow.entered + inflow.waiting) / control.t_end
    return min(mean, at_end) >= -rounding and mean < math.inf


@kernel
def _mean_in_step(boundary: Boundary, formula: Program, control: Control) -> tuple[float, float]:
    """The mean by Gauss's rule, and its distance from Simpson's as its error."""
    gauss = _mean(boundary, formula, control.t, control.h, _GAUSS_POINT, _GAUSS_WEIGHT)
    simpson = _mean(boundary, formula, control.t, control.h, _SIMPSON_POINT, _SIMPSON_WEIGHT)
    if not abs(simpson) < math.inf:  # a formula such as 1/√t has no value at the start
        simpson = 0.0
    return gauss, abs(gauss - simpson)


@kernel
def mass_brought(boundary: Boundary, t: float, h: float) -> float:
    """By the inflow, in a step of this size from t."""
    inflow = boundary.inflow
    if not inflow.formula.acts:
        return 0.0
    return h * _mean(boundary, inflow.formula, t, h, _GAUSS_POINT, _GAUSS_WEIGHT) / inflow.threshold


@part_of(_PART)
def _mean(
    boundary: Boundary, formula: Program, t: float, h: float, point: float, weight: float
) -> float:
    """Over a step, by a rule whose two outer points each have this weight."""
    mean = 0.0
    for side in range(-1, 2):
        value = _value(boundary, formula, t + h * (0.5 + side * point))
        mean += value * (weight if side else 1 - 2 * weight)
    return mean


@kernel
def _value(boundary: Boundary, formula: Program, t: float) -> float:
    boundary.formula_value[0] = t
    run(formula, 1, boundary.formula_value, t)
    return boundary.formula_value[0]


@kernel
def load_at(boundary: Boundary, t: float) -> float:
    """Of an end that does not resist."""
    return _value(boundary, boundary.load_formula, t) if boundary.load_formula.acts else 0.0


@kernel
def add_loads(left: Boundary, right: Boundary, system: System) -> None:
    """A load is the pressure beyond an end. One that resists has its tangent in place of this."""
    for boundary in (left, right):
        if not boundary.resistance.acts:
            system.push[end_node(boundary, system.n)] -= boundary.outwards * boundary.load


@kernel
def add_resistances(left: Boundary, right: Boundary, system: System, control: Control) -> None:
    for boundary in (left, right):
        if boundary.resistance.acts:
            add_tangent(boundary.resistance, system, control)


@kernel
def review_resistances(
    left: Boundary, right: Boundary, system: System, control: Control, extent: float, is_last: bool
) -> int:
    """`review_tangent` for both ends. Gives the graver outcome."""
    outcome = SOLVED
    for boundary in (left, right):
        if boundary.resistance.acts and outcome in (SOLVED, UNSETTLED):
            found = review_tangent(boundary.resistance, system, control, extent, is_last)
            outcome = outcome if found == SOLVED else found
    return outcome


@kernel
def commit_boundary(boundary: Boundary) -> None:
    boundary.place = boundary.next_place
    boundary.touched = boundary.will_touch
    boundary.inflow.waiting += boundary.inflow.brought
    if boundary.resistance.acts:
        boundary.load = boundary.resistance.load
