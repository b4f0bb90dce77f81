"""The inner states in a step of the chain. `engine/states/step.py` has the method.

While a step is tried, the chain has the traits of its iterate, with every gap as it was. So the
other terms need not know that traits change. A step that is rejected takes them back.
"""

import math

from chain_model.arrays import Array, Table
from chain_model.engine import trait_rows
from chain_model.engine.axis import Axis, turn_into_x, x_of
from chain_model.engine.bdf import predict, travel
from chain_model.engine.chain.state import ChainArrays, gap_of
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.extremes import largest_size
from chain_model.engine.laws import Law, evaluate_law
from chain_model.engine.outcomes import BAD_STATE, BAD_TRAIT, PAST_POLE, SOLVED, UNSETTLED
from chain_model.engine.randomness import Generator
from chain_model.engine.rates import CRUSHED_OMEGA
from chain_model.engine.states import errors, formulas, noise, scales, step
from chain_model.engine.states.state import States
from chain_model.engine.system import System

_PART = "the chain's states"
# A correction of δ leaves about δ² undone. So it is the last if δ is below this, times √tol.
_SETTLED = 0.03
_SETTLED_IN_A_FIXED_STEP = 1e-7


@struct
class InnerStates:
    acts: bool
    states: States
    has_noise: bool
    generator: Generator
    threshold: float  # ρ_c
    axis: Axis

    # The inputs of other terms, with a row for each state; empty if they use none.
    for_drift: Table  # a column for each particle
    for_rates: Table  # a column for each link

    # Before the step that is tried.
    old_omega: Array
    old_traits: Table


@part_of(_PART)
def begin(chain: ChainArrays, inner: InnerStates, law: Law, control: Control) -> None:
    """Find the present rates of states that have no history, and show them to the other terms."""
    show_present(chain, inner, law)
    step.begin(inner.states, control)
    _show_to_other_terms(inner)


@part_of(_PART)
def show_present(chain: ChainArrays, inner: InnerStates, law: Law) -> None:
    """Give the formulas all their inputs as they are between two steps."""
    states = inner.states
    states.n = chain.n
    force = states.factor
    evaluate_law(law, chain.n, chain.omega, force, states.flux)
    inputs = states.formulas.program.inputs
    for i in range(chain.n):
        force[i] *= chain.stiffness[i]
    for j in range(chain.n + 1):
        inputs[formulas.PLACE, j] = chain.place[j]
    _show_surroundings(chain, inner, chain.omega, force)
    _fill_gaps(chain, chain.omega, chain.rest, states.gap)
    step.show_present(states)
    step.complete_surroundings(states)


@part_of(_PART)
def _show_surroundings(chain: ChainArrays, inner: InnerStates, omega: Array, force: Array) -> None:
    """So far the input PLACE holds places."""
    inputs = inner.states.formulas.program.inputs
    place = inputs[formulas.PLACE]
    for i in range(chain.n):
        inputs[formulas.X, i + 1] = (place[i] + place[i + 1]) / 2
    for i in range(chain.n):
        inputs[formulas.PRESSURE, i + 1] = force[i]
    for i in range(chain.n):
        room = max(omega[i], CRUSHED_OMEGA) * chain.size[i]
        inputs[formulas.RHO, i + 1] = inner.threshold / room
    turn_into_x(inner.axis, chain.n + 1, inputs[formulas.X])
    turn_into_x(inner.axis, chain.n + 1, place)


@part_of(_PART)
def _fill_gaps(chain: ChainArrays, omega: Array, rest: Array, gap: Array) -> None:
    for i in range(chain.n):
        gap[i + 1] = max(omega[i], CRUSHED_OMEGA) * rest[i] * chain.size[i]
    gap[0] = gap[chain.n if chain.ring else 1]


@part_of(_PART)
def _show_to_other_terms(inner: InnerStates) -> None:
    states = inner.states
    for k in range(len(inner.for_drift)):
        for j in range(states.n + 1):
            inner.for_drift[k, j] = states.iterate[k, j]
    for k in range(len(inner.for_rates)):
        for i in range(states.n):
            inner.for_rates[k, i] = states.iterate[k, i + 1]


@part_of(_PART)
def predict_states(chain: ChainArrays, inner: InnerStates, control: Control) -> int:
    """Give the chain the traits of the predicted states. Gives an outcome."""
    states = inner.states
    _remember_traits(chain, inner)
    _fill_gaps(chain, chain.omega, chain.rest, states.old_gap)
    if inner.has_noise and not control.failures:
        noise.draw_kicks(states, inner.generator)
    step.predict_states(states, control)
    return _follow(chain, inner, control.t + control.h, control)


@kernel
def _remember_traits(chain: ChainArrays, inner: InnerStates) -> None:
    inner.states.n = chain.n
    for i in range(chain.n):
        inner.old_omega[i] = chain.omega[i]
    for trait in range(trait_rows.FIRST_STATE):
        if trait == trait_rows.SIZE or _changes(inner, trait):
            for j in range(chain.n + 1):
                inner.old_traits[trait, j] = chain.traits[trait, j]


@kernel
def _changes(inner: InnerStates, trait: int) -> bool:
    return trait != trait_rows.KIND and formulas.has_formula(inner.states.formulas, trait)


@part_of(_PART)
def _follow(chain: ChainArrays, inner: InnerStates, t: float, control: Control) -> int:
    outcome = step.follow(inner.states, t, control)
    if _changes(inner, trait_rows.SIZE):
        old_size = inner.old_traits[trait_rows.SIZE]
        for i in range(chain.n):
            chain.omega[i] = inner.old_omega[i] * (old_size[i + 1] / chain.size[i])
    _show_to_other_terms(inner)
    return outcome


@part_of(_PART)
def take_back(chain: ChainArrays, inner: InnerStates, outcome: int, control: Control) -> None:
    """After a step is rejected. A cell that was to blame gets its name."""
    if outcome in (BAD_STATE, BAD_TRAIT, PAST_POLE):
        _name_culprit(chain, inner, control)
    for i in range(chain.n):
        chain.omega[i] = inner.old_omega[i]
    for trait in range(trait_rows.FIRST_STATE):
        if _changes(inner, trait):
            for j in range(chain.n + 1):
                chain.traits[trait, j] = inner.old_traits[trait, j]


@kernel
def _name_culprit(chain: ChainArrays, inner: InnerStates, control: Control) -> None:
    j = inner.states.failed_column
    control.failed_particle = chain.ids[j]
    control.failed_at = x_of(inner.axis, chain.place[j])


@part_of(_PART)
def correct(chain: ChainArrays, inner: InnerStates, system: System, control: Control) -> int:
    """Correct the states, the traits, and the system's `moved` and `force`. Gives an outcome.

    That is UNSETTLED if the correction was too large to be the last.
    """
    states = inner.states
    show_solution(chain, inner, system, control)
    outcome = step.correct(states, system, control)
    if outcome != SOLVED:
        return outcome
    if not _move_particles(states, system) <= _settled(control):
        outcome = UNSETTLED
    elif errors.blows_up(states, control):
        return BAD_STATE
    followed = _follow(chain, inner, control.t + control.h, control)
    return outcome if followed == SOLVED else followed


@kernel
def _settled(control: Control) -> float:
    if not control.adaptive:
        return _SETTLED_IN_A_FIXED_STEP
    return _SETTLED * math.sqrt(max(control.tol, control.error_of_noise))


@part_of(_PART)
def show_solution(chain: ChainArrays, inner: InnerStates, system: System, control: Control) -> None:
    states = inner.states
    place = states.formulas.program.inputs[formulas.PLACE]
    for j in range(chain.n + 1):
        place[j] = chain.place[j] + travel(chain.motion, system, control, j)
    _show_surroundings(chain, inner, system.w, system.force)
    for i in range(chain.n):
        repeated = control.memory * (chain.motion.change[i + 1] - chain.motion.change[i])
        gap = gap_of(chain, i) + (repeated + system.moved[i + 1] - system.moved[i])
        states.gap[i + 1] = max(gap, CRUSHED_OMEGA * chain.rest[i] * chain.size[i])
    if inner.has_noise:
        scales.find_scales(states, control)
        noise.allow_for_kicks(states, control)


@kernel
def _move_particles(states: States, system: System) -> float:
    """Apply their correction. Gives the largest share by which a gap or a state has changed."""
    correction = states.correction
    largest = states.largest_correction
    for j in range(states.n + 1):
        system.moved[j] += correction[0, j]
    for i in range(states.n):
        stretch = correction[0, i + 1] - correction[0, i]
        system.force[i] += states.pressure_response[0, i + 1] * stretch
        largest = max(largest, abs(stretch) / max(states.gap[i + 1], system.length[i]))
        states.gap[i + 1] += stretch
    for row in range(1, states.count + 1):
        for i in range(states.n):
            system.force[i] += states.pressure_response[row, i + 1] * correction[row, i + 1]
    step.dilute(states)
    return largest


@part_of(_PART)
def estimate_errors(
    chain: ChainArrays, inner: InnerStates, system: System, control: Control, scale: float
) -> None:
    """Fill in the control's errors of the states, from the largest in any cell.

    The system's `errors.added` has what other terms add to the positions' error. `scale` turns that
    into a share of the length. Errors in the positions count here too if the states move them, as
    these keep them from fading.
    """
    states = inner.states
    for j in range(chain.n + 1):
        predicted = predict(control, chain.motion.change[j], chain.motion.rate[j])
        surprise = travel(chain.motion, system, control, j) - predicted
        states.added_error[0, j] = system.errors.added[j] + control.error_share * surprise
        states.earlier_error[0, j] = chain.motion.error[j]
    errors.carry_errors(states, system, control)
    added = earlier = 0.0
    if states.moves_cells:
        earlier = scale * largest_size(states.earlier_error[0], chain.n + 1)
    for k in range(states.count):
        own_scale = states.scale[k]
        added = max(added, largest_size(states.added_error[1 + k], chain.n + 1) / own_scale)
        earlier = max(earlier, largest_size(states.earlier_error[1 + k], chain.n + 1) / own_scale)
    control.added_state_error = added
    control.earlier_state_error = earlier


@part_of(_PART)
def commit(chain: ChainArrays, inner: InnerStates, control: Control) -> None:
    """After the links have got their new ω and rest lengths."""
    states = inner.states
    _fill_gaps(chain, chain.omega, chain.rest, states.gap)
    step.dilute(states)
    step.commit(states, control)
    scales.remember_largest(states)
    if control.adaptive and states.count:
        errors.remember_errors(states)
        for j in range(chain.n + 1):
            chain.motion.error[j] = errors.total_error(states, 0, j)


@part_of(_PART)
def follow_events(chain: ChainArrays, inner: InnerStates, control: Control) -> int:
    """Let the traits follow states that were mixed or set. Gives an outcome."""
    states = inner.states
    _remember_traits(chain, inner)
    for k in range(states.count):
        if states.is_solute[k] and not chain.ring:
            value = states.traits[trait_rows.FIRST_STATE + k]
            value[0] = value[1]
    step.show_present(states)
    outcome = _follow(chain, inner, control.t, control)
    if outcome != SOLVED:
        _name_culprit(chain, inner, control)
    return outcome


@part_of("states of cells that come and go")
def jump_of_rates(states: States, before: int, j: int, after: int, fading_time: float) -> float:
    """By about how much the states' rates around column j change when its cell divides or merges.

    That is a share of their scales, and counts for as much of it as the next frame will see.
    """
    inputs = states.formulas.program.inputs
    largest = 0.0
    for k in range(states.count):
        number = formulas.FIRST_KINETICS + k
        jump = _spread(states.formulas.values[number], before, j, after)
        relaxation = states.diffusion[k] / states.gap[j] ** 2
        jump += relaxation * _spread(states.iterate[k], before, j, after)
        for row in range(len(inputs)):
            slope_row = states.formulas.slope_row[number, row]
            if slope_row != formulas.NO_SLOPE:
                slope = states.formulas.slopes[slope_row, j]
                jump += abs(slope) * _spread(inputs[row], before, j, after)
                if row == formulas.FIRST_STATE + k:
                    relaxation += max(-slope, 0.0)
        fading = 1 + relaxation * max(fading_time, 0.0)
        largest = max(largest, jump / (fading * math.sqrt(fading) * states.scale[k]))
    return largest


@kernel
def _spread(values: Array, before: int, j: int, after: int) -> float:
    return max(abs(values[j] - values[before]), abs(values[after] - values[j]))
