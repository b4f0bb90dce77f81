"""The linear equations of a step, on a line or a ring."""

from chain_model.arrays import Array
from chain_model.engine.jit import kernel
from chain_model.engine.system import FREE, RING, System


@kernel
def solve_linear(system: System, x: Array, scale: float) -> bool:
    """Replace a right-hand side by its solution, with the drag times `scale`. A held node gets 0.

    False if the matrix is not definite, as a drift or an attracting force can make it.
    """
    n, at_seam = len(system.w), x[0] + x[len(system.w)]
    definite = _eliminate(system, x, scale)
    if system.left == RING:
        # With the first node held, `lag` is how far each node stays behind if all are to move by 1.
        lag, drag = system.seam, system.drag
        for j in range(n + 1):
            lag[j] = scale * drag[j]
        _eliminate(system, lag, scale)
        first, last = system.stiffness[0], system.stiffness[n - 1]
        if len(system.to_left):
            first, last = first + system.to_left[0], last - system.to_right[n - 1]
        first, last = first / system.length[0], last / system.length[n - 1]
        pivot = scale * (drag[0] + drag[n]) + first * lag[1] + last * lag[n - 1]
        turn = (at_seam + first * x[1] + last * x[n - 1]) / pivot
        for j in range(n + 1):
            x[j] += turn * (1 - lag[j])
        definite &= pivot > 0
    return definite


@kernel
def _eliminate(system: System, x: Array, scale: float) -> bool:
    """Thomas's algorithm, with the ends of a ring held.

    The links on the left of a node act on it as springs in series. Adding them up as such takes no
    difference, so no digit of the drag is lost, however stiff the step.
    """
    drag, stiffness, length, ratio = system.drag, system.stiffness, system.length, system.ratio
    to_left, to_right, n = system.to_left, system.to_right, len(system.w)
    definite, series, passed = True, 0.0, 0.0
    for j in range(n):
        upper = lower = stiffness[j] / length[j]
        if len(to_left):
            upper, lower = upper + to_left[j] / length[j], lower - to_right[j] / length[j]
        if j == 0 and system.left != FREE:
            x[0], ratio[0], series = 0.0, 0.0, lower
            continue
        own = scale * drag[j] + series
        inverse = 1 / (own + upper)
        definite &= not inverse <= 0
        x[j], ratio[j] = (x[j] + passed) * inverse, upper * inverse
        series, passed = lower * own * inverse, lower * x[j]
    own = scale * drag[n] + series
    x[n] = following = (x[n] + passed) / own if system.right == FREE else 0.0
    for j in range(n - 1, -1, -1):
        x[j] = following = x[j] + ratio[j] * following
    return definite and not (system.right == FREE and own <= 0)


@kernel
def damp(system: System, error: Array, steps: float) -> float:
    """Carry a small displacement of the nodes through a step `steps` times as long as this one.

    Returns the largest displacement that is left.
    """
    for j in range(len(error)):
        error[j] *= system.weight[j] / steps
    solve_linear(system, error, 1 / steps)
    return largest(error)


@kernel
def largest(values: Array) -> float:
    """The largest magnitude, or NaN if there is one."""
    most = total = 0.0
    for j in range(len(values)):
        most, total = max(most, abs(values[j])), total + values[j]
    return most if total == total else total
