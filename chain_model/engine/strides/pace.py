"""The choice of strides, and of when they give way to ordinary steps.

The estimate is that of a result of fourth order, so the true error is far smaller. As that adds up
over a long run, later strides may add less than the first ones.
"""

import math

from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.control import (
    NEWTON_TOLERANCE,
    STRIDE_MARK,
    Control,
    choose_size,
    let_time_pass,
)
from chain_model.engine.outcomes import KINKED, ROUGH, SOLVED

_PART = "the choice of strides"
_ORDER = 5
_LOOSEST_TOL = 1e-2  # beyond this, strides fail so often that they cost more
_FULL_SHARES = 10  # so many strides may each add tol; later, stride k may add 10/k of it
_LEAST_SHARE = 3e-3
_LEAST_ERROR = 1e-11  # the estimate has the rounding of all stages
_MARGIN = 0.85
_MOST_GROWTH, _MOST_SHRINKING = 6.0, 0.2
_NO_EXCESS = 1e-30  # stands for 0, which has no negative power
_LEAST_EXCESS = 0.01  # a smaller one tells nothing of the trend
_MOST_FAILURES = 10  # in a row
_CREEPING = 1e-9  # of t
_PATIENCE = 1000  # attempts, after which the strides that are left to the frame are counted
_HOPELESS = 1e6  # so many are too many
_SMALL_ERROR = 0.02  # a share of a scale: so small an error fades as the slopes say
_SHARE_FOR_A_STEP = 0.01  # of a stride's size: the first ordinary step after it


@part_of(_PART)
def plan(control: Control, until: float, longest: float) -> bool:
    """Choose the next stride towards `until`. False if ordinary steps are to go on from here."""
    if control.replays and control.steps < len(control.route):
        if control.route[control.steps, NEWTON_TOLERANCE] != STRIDE_MARK:
            return False
    elif control.failures >= _MOST_FAILURES or _creeps(control, until):
        control.failures = 0
        control.proposal = max(control.proposal, _CREEPING * control.t)
        return False
    control.newton_tolerance = STRIDE_MARK
    return choose_size(control, until, min(control.proposal, longest))


@kernel
def _creeps(control: Control, until: float) -> bool:
    """Whether strides are so short that they must have met something rough, such as rounding."""
    is_time_to_count = control.attempts % _PATIENCE == _PATIENCE - 1
    is_hopeless = is_time_to_count and control.proposal * _HOPELESS < until - control.t
    return is_hopeless or control.proposal < _CREEPING * control.t


@kernel
def _allowed_error(control: Control) -> float:
    share = min(max(_FULL_SHARES / (control.steps + 1), _LEAST_SHARE), 1.0)
    return max(share * min(control.tol, _LOOSEST_TOL), _LEAST_ERROR)


@kernel
def may_fade(control: Control, error: float) -> bool:
    """Whether the error is too large, but may have faded when a frame shows it.

    That of a rough start lies in the fastest motions, and hardly falls with the size of a stride.
    Solving for it with the stride's matrix damps those motions, as the next stride will.
    """
    return _allowed_error(control) < error < _SMALL_ERROR and not control.lands


@part_of(_PART)
def judge(control: Control, outcome: int, error: float, until: float) -> bool:
    """Whether to take the stride that was tried. If so, time goes on. Also proposes the next."""
    control.attempts += 1
    control.newton_iterations += 1
    excess = max(error / _allowed_error(control), _NO_EXCESS)
    is_accurate = error < math.inf if control.replays else excess <= 1
    factor = _MARGIN * excess ** (-1 / _ORDER)
    if outcome == SOLVED and is_accurate:
        _propose(control, factor, excess)
        let_time_pass(control, until)
        return True
    control.rejections += 1
    if outcome == ROUGH or (outcome == KINKED and is_accurate):  # else the kink may be an error
        _give_way(control)
        return False
    is_predictable = outcome == SOLVED and not control.failures
    control.proposal = control.h * max(factor if is_predictable else 0.0, _MOST_SHRINKING)
    control.failures += 1
    return False


@kernel
def _give_way(control: Control) -> None:
    """The next `plan` leaves the run to ordinary steps."""
    control.failures = _MOST_FAILURES
    control.proposal = _SHARE_FOR_A_STEP * control.h


@kernel
def _propose(control: Control, factor: float, excess: float) -> None:
    """Where errors rise from stride to stride, they are taken to go on so (after Gustafsson)."""
    if control.last_stride:
        trend = control.h / control.last_stride * (control.last_excess / excess) ** (1 / _ORDER)
        factor *= min(trend, 1.0)
    most_growth = 1.0 if control.failures else _MOST_GROWTH
    control.proposal = control.h * min(max(factor, _MOST_SHRINKING), most_growth)
    control.last_stride = control.h
    control.last_excess = max(excess, _LEAST_EXCESS)
