"""The choice of steps, for the chain and the continuum alike.

Each attempt at a step begins with `plan`, which chooses its size, and ends with `judge`, which
takes or rejects it. The method is variable-step BDF2. For y′ = F(y), a step of size h is

    y_new − y = memory · (the last step's change) + effective_step · F(y_new)

So it repeats a share of the last change, and then takes an implicit Euler step. Without a last
step, or with fixed steps, `memory` is 0 and that is plain implicit Euler.
"""

import math

import numpy as np

from chain_model.arrays import EPS, NO_TABLE, Table
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.outcomes import (
    BAD_INFLOW,
    BAD_STATE,
    BAD_TRAIT,
    BLOW_UP,
    CROSSING,
    CRUSHED,
    DIVERGED,
    LATE,
    LEAVES_WALL,
    PILED_UP,
    SOLVED,
    VOID,
)

_PART = "the choice of steps"
STEP_SIZE, NEWTON_TOLERANCE = range(2)  # the columns of a route
STRIDE_MARK = 0.0  # in place of a tolerance, where a route has a stride
_FADING = 0.15  # the share of the time to the next frame over which an error may fade
TIGHTEST_NEWTON_TOLERANCE = 1e-11
_MOST_GROWTH = 2.2  # BDF2 is stable while steps grow by less than 1 + √2
_MOST_FAILURES = 100  # in a row
_SHRINK_AFTER_FAILURE = 0.25
_MOST_SHRINKING = 0.02  # after an error that was too large
_STRETCH = 1e-9  # a step may be longer than asked by this share, which is rounding
_LOOSEST_NEWTON_TOLERANCE, _NEWTON_OVER_TOL = 2e-3, 20.0
_FIRST_ALLOWANCE, _LAST_ALLOWANCE = 0.8, 1.6  # of tol: the run's error at its start and its end
_SPENT = 0.5  # the share of what remains of the allowance that one step may take
_INSTANT = 1e-11  # of t: particles that cross even in so short a step truly do
_TRUE_AT_AN_INSTANT = (
    CROSSING,
    CRUSHED,
    BLOW_UP,
    BAD_STATE,
    BAD_TRAIT,
    VOID,
    BAD_INFLOW,
    PILED_UP,
    LEAVES_WALL,
)
_UNSEEN = 0.05  # of tol: what a step may add while the run's error is below the grid's own
_STATE_MARGIN = 2.0  # an error in one state may pass to another, whose scale is smaller
# With noise the error is random too. To reject the steps with large kicks would bias these.
_MOST_NOISY_EXCESS, _MOST_NOISY_GROWTH = 5.0, 1.2
_MASS_MARGIN = 4.0  # errors in mass are not damped, and growth magnifies them


@struct
class Control:
    """Where a run is in time, and all about the step that it tries."""

    # What is asked.
    t_end: float = 0.0
    tol: float = 0.0
    adaptive: bool = True
    fixed_step: float = 0.0  # of a run that is not adaptive
    largest_step: float = math.inf
    largest_opening: float = math.inf  # of a step without a history
    longest_fading: float = math.inf  # the most time over which an error may be taken to fade
    route: Table = NO_TABLE  # the first steps are noted in its rows,
    replays: bool = False  # or else are taken from there, whatever their errors

    # What the steps so far have left.
    t: float = 0.0
    last_step: float = 0.0  # 0 if there is no history
    proposal: float = 0.0  # for the size of the next step
    opening_step: float = 0.0  # a size that suits a step without a history
    aim: float = 0.0  # the time of a coming event on which the steps are to land, or 0
    leeway: float = 1.0  # the error that the last step was allowed, over tol
    grid_error: float = 0.0  # below this, the error of a run is not worth many steps
    last_stride: float = 0.0  # the size of the last of `engine/strides/`, or 0,
    last_excess: float = 0.0  # and its error, over what it was allowed

    # The step that is tried.
    h: float = 0.0
    lands: bool = False  # whether it ends at the time that was asked for
    ratio: float = 0.0  # of h to the last step; 0 if there is no history
    memory: float = 0.0
    effective_step: float = 0.0
    error_share: float = 0.0  # the share of its distance from the predictor that is its error
    fading_time: float = 0.0  # over which its error may fade before a frame shows it
    fading_steps: float = 0.0  # that time in steps of this size, and at least one
    newton_tolerance: float = 0.0  # for the worst link's relative error

    # The error that it adds, and what is left of earlier errors. `judge` compares them with tol, as
    # shares of the length or the mass. Terms add plain distances or masses to the first one, and
    # `estimate_error` then turns it into such a share.
    added_error: float = 0.0
    earlier_error: float = 0.0
    added_mass_error: float = 0.0
    earlier_mass_error: float = 0.0
    added_state_error: float = 0.0  # these two are shares of a state's scale
    earlier_state_error: float = 0.0
    error_of_noise: float = 0.0  # what any of them may be, as noise in the states hides it

    # Failures.
    cause: int = 0  # the outcome of the last attempt that was not solved,
    failed_at: float = 0.0  # and the x that was to blame
    failed_row: int = 0  # of the traits, if it was a trait or a state
    failed_particle: int = 0  # its id, or 0
    failures: int = 0  # in a row
    attempts: int = 0  # since the last frame or event

    # The work so far.
    steps: int = 0
    rejections: int = 0
    newton_iterations: int = 0
    linear_solves: int = 0


@part_of(_PART)
def plan(control: Control, until: float, horizon: float) -> bool:
    """Choose the next step towards `until`, of at most `horizon`. False if none is left to try."""
    longest = min(control.proposal, control.largest_step, horizon)
    if not control.last_step:
        longest = min(longest, control.largest_opening)
    if not choose_size(control, until, longest):
        return False
    tolerance = _newton_tolerance(control)
    if control.replays:
        tolerance = control.route[control.steps, NEWTON_TOLERANCE]
        if tolerance == STRIDE_MARK:
            return False

    h = control.h
    remaining = until - control.t
    ratio = h / control.last_step if control.last_step else 0.0
    control.ratio = ratio
    control.memory = ratio * ratio / (1 + 2 * ratio)
    control.effective_step = h * (1 + ratio) / (1 + 2 * ratio)
    # Milne's device: the ratio of BDF2's error constant to its distance from the predictor's.
    control.error_share = h / (h + 2 * control.last_step) if control.last_step else 0.5
    control.fading_time = min(_FADING * (remaining - h), control.longest_fading)
    control.fading_steps = max(control.fading_time / h, 1.0)
    control.newton_tolerance = tolerance if control.adaptive else TIGHTEST_NEWTON_TOLERANCE
    control.added_error = control.earlier_error = 0.0
    control.added_mass_error = control.earlier_mass_error = 0.0
    control.added_state_error = control.earlier_state_error = control.error_of_noise = 0.0

    lost_in_rounding = h < 16 * EPS * control.t
    return not (control.failures > _MOST_FAILURES or (control.failures > 0 and lost_in_rounding))


@kernel
def choose_size(control: Control, until: float, longest: float) -> bool:
    """Fill in `h` and `lands`. False if a route is replayed, and cannot be followed further."""
    remaining = until - control.t
    to_goal = control.aim - control.t if control.t < control.aim < until else remaining
    h = to_goal / np.ceil(to_goal / longest * (1 - _STRETCH))  # equal steps, so that none is tiny
    if control.replays:
        if control.failures or control.steps == len(control.route):
            return False
        h = control.route[control.steps, STEP_SIZE]
    control.h = h
    control.lands = h >= remaining * (1 - 1e-12)  # but for rounding
    return True


@kernel
def _newton_tolerance(control: Control) -> float:
    """Looser than tol, as most links fit far better than the worst. Tighter if little is left."""
    usual = min(_NEWTON_OVER_TOL * control.tol, _LOOSEST_NEWTON_TOLERANCE)
    usual_leeway = _SPENT / 2  # with half of the allowance left
    return max(usual * min(control.leeway / usual_leeway, 1.0), TIGHTEST_NEWTON_TOLERANCE)


@part_of(_PART)
def judge(control: Control, outcome: int, until: float) -> bool:
    """Whether to take the step that was tried. If so, time goes on. Also proposes the next."""
    budget = _budget(control, control.earlier_error, 1.0)
    excess = 0.0  # the step's error, over what it may add
    if outcome == SOLVED and control.adaptive and not control.replays:
        mass_budget = _budget(control, control.earlier_mass_error, _MASS_MARGIN)
        state_budget = _budget(control, control.earlier_state_error, _STATE_MARGIN)
        excess = max(
            control.added_error / budget,
            control.added_mass_error / mass_budget,
            control.added_state_error / state_budget,
        )
        added = control.added_error + control.added_mass_error + control.added_state_error
        if not added + control.earlier_error < math.inf:
            outcome = DIVERGED
    control.attempts += 1
    if outcome != SOLVED or excess > (_MOST_NOISY_EXCESS if control.error_of_noise else 1.0):
        _reject(control, outcome, excess)
        return False
    _accept(control, until, excess, budget)
    return True


@kernel
def _reject(control: Control, outcome: int, excess: float) -> None:
    control.failures += 1
    control.rejections += 1
    if outcome == SOLVED:
        # Aim a quarter below the budget. The error goes at least as h², or as h in a first step.
        too_long = math.sqrt(excess) if control.last_step else excess
        control.proposal = control.h * max(0.75 / too_long, _MOST_SHRINKING)
    elif outcome != LATE:  # then the aim has come nearer, and the size was not at fault
        control.proposal = control.h * _SHRINK_AFTER_FAILURE
        control.cause = outcome
        if outcome in _TRUE_AT_AN_INSTANT and control.h < _INSTANT * control.t:
            control.failures += _MOST_FAILURES  # rounding alone would let shorter steps creep on


@kernel
def _accept(control: Control, until: float, excess: float, budget: float) -> None:
    h = control.h
    if control.adaptive:
        # The error goes as h² at a contact, and as h³ elsewhere. 0.8 is a margin.
        most_growth = _MOST_NOISY_GROWTH if control.error_of_noise else _MOST_GROWTH
        control.proposal = h * min(0.8 * max(excess, 1e-6) ** (-1 / 2.5), most_growth)
        if not control.last_step:
            control.opening_step = control.proposal
        control.last_step = h
        control.leeway = budget / control.tol
    else:
        control.proposal = min(control.fixed_step, control.proposal / _SHRINK_AFTER_FAILURE)
    let_time_pass(control, until)


@kernel
def let_time_pass(control: Control, until: float) -> None:
    """The step is taken."""
    h = control.h
    if control.steps < len(control.route):
        control.route[control.steps, STEP_SIZE] = h
        control.route[control.steps, NEWTON_TOLERANCE] = control.newton_tolerance
    control.t = until if control.lands else control.t + h
    if control.t >= control.aim - _STRETCH * h:
        control.aim = 0.0
    control.steps += 1
    control.failures = 0


@kernel
def _budget(control: Control, earlier: float, margin: float) -> float:
    """The error that one step may add, so that the run's error stays near `tol`.

    The allowance grows through the run, and a step may take a share of what remains of it. So
    errors that diffusion damps cost few steps. Errors count `margin` times.
    """
    done = (control.t + control.h) / control.t_end
    allowance = _FIRST_ALLOWANCE + (_LAST_ALLOWANCE - _FIRST_ALLOWANCE) * done
    remaining = allowance - margin * earlier / control.tol
    share = max(_SPENT * min(remaining, 1.0), least_share(control))
    unseen = min(_SPENT * (control.grid_error - earlier), _UNSEEN * control.tol)
    return max(control.tol * share / margin, unseen, control.error_of_noise, 4 * EPS)


@kernel
def least_share(control: Control) -> float:
    """The share of `tol` that any step may add: 0.3 over the whole run, and enough for a kink."""
    return max(0.3 * control.h / control.t_end, 1e-3)


@kernel
def forget_history(control: Control) -> None:
    """The next step starts afresh, because the state or the equations have changed at a stroke."""
    control.last_step = control.last_stride = 0.0
    control.aim = 0.0
    control.failures = 0


@kernel
def start_afresh(control: Control) -> None:
    """`forget_history`, and go on with a size of step that suited the last such start."""
    forget_history(control)
    if control.opening_step:
        control.proposal = control.opening_step
