"""The linear equations of a step, on a line or a ring.

Thomas's algorithm runs from both ends towards the middle. Each step of it waits for the one before,
so the processor does two runs in the time of one. The ends of a ring are held at first.
An index in `max(…, 0)` tells the compiler that it need not count from the end.
"""

from chain_model.arrays import Array
from chain_model.engine.jit import kernel
from chain_model.engine.system import FREE, RING, System


@kernel
def factorise(system: System, scale: float) -> bool:
    """Factorise the matrix with the drag times `scale`.

    False if it is not definite, as a drift or an attracting force can make it. The links beyond a
    node act on it as springs in series. Adding them up as such takes no difference, so no digit of
    the drag is lost, however stiff the step.
    """
    drag, inverse, upper, lower = system.drag, system.inverse, system.upper, system.lower
    n, middle = len(upper), len(upper) >> 1
    for i in range(n):
        upper[i] = system.stiffness[i] / system.length[i]
    for i in range(len(system.to_left)):
        lower[i] = upper[i] - system.to_right[i] / system.length[i]
        upper[i] += system.to_left[i] / system.length[i]
    if system.skew.size:
        _skew(system, scale)
        drag, scale = system.skew[2], 1.0
    from_left = from_right = least = 0.0
    for i in range(n - middle):
        j = max(n - 1 - i, 0)
        inverse[j + 1], from_right = _absorb(
            scale * drag[j + 1] + from_right, lower[j], upper[j], i == 0 and system.right != FREE
        )
        if i < middle:
            inverse[i], from_left = _absorb(
                scale * drag[i] + from_left, upper[i], lower[i], i == 0 and system.left != FREE
            )
            least = min(least, inverse[i])
        least = min(least, inverse[j + 1])
    held = middle == 0 and system.left != FREE
    inverse[middle] = 0.0 if held else 1 / (scale * drag[middle] + from_left + from_right)
    if system.left == RING:
        # `lag` is how far each node stays behind if the first moves by 1.
        lag = system.seam
        for j in range(n + 1):
            lag[j] = scale * drag[j]
        _substitute(system, lag)
        lag[0] = scale * (drag[0] + drag[n]) + upper[0] * lag[1] + lower[n - 1] * lag[n - 1]
        least = min(least, lag[0])  # the first node's pivot is kept in its place
    return not min(least, inverse[middle]) < 0


@kernel
def _skew(system: System, scale: float) -> None:
    """Skew the ties of each link. What is then left of the diagonal goes into the third row."""
    left, right, own = system.skew[0], system.skew[1], system.skew[2]
    for j in range(len(own)):
        own[j] = scale * system.drag[j]
    for i in range(len(system.w)):
        own[i] += system.upper[i] * (left[i] - right[i])
        own[i + 1] += system.lower[i] * (right[i] - left[i])
        system.upper[i] *= right[i]
        system.lower[i] *= left[i]


@kernel
def _absorb(own: float, outward: float, inward: float, held: bool) -> tuple[float, float]:
    """One over a node's pivot, and what it then adds to the next node's own stiffness."""
    if held:
        return 0.0, inward
    inverse = 1 / (own + outward)
    return inverse, inward * own * inverse


@kernel
def _substitute(system: System, x: Array) -> None:
    inverse, upper, lower = system.inverse, system.upper, system.lower
    n, middle = len(upper), len(upper) >> 1
    left, right = x[0], x[n]
    for i in range(n - middle):
        j = max(n - 1 - i, 0)
        x[j + 1] = right * inverse[j + 1]
        right = (x[j] if j > middle else 0.0) + (upper[j] * inverse[j + 1]) * right
        if i < middle:
            x[i] = left * inverse[i]
            left = x[i + 1] + (lower[i] * inverse[i]) * left
    x[middle] = left = right = (left + right) * inverse[middle]
    for k in range(n - middle):
        i, j = middle - 1 - k, max(middle + k, 0)
        x[j + 1] = right = x[j + 1] + (lower[j] * inverse[j + 1]) * right
        if i >= 0:
            x[i] = left = x[i] + (upper[i] * inverse[i]) * left


@kernel
def solve_linear(system: System, x: Array) -> None:
    """Replace a right-hand side by its solution. A held node gets 0."""
    n, lag = len(system.w), system.seam
    at_seam = x[0] + x[n]
    _substitute(system, x)
    if system.left == RING:
        turn = (at_seam + system.upper[0] * x[1] + system.lower[n - 1] * x[n - 1]) / lag[0]
        for j in range(1, n):
            x[j] += turn * (1 - lag[j])
        x[0] = x[n] = turn


@kernel
def damp(system: System, error: Array, scale: float) -> float:
    """Carry a small displacement of the nodes through the step whose matrix is factorised.

    Returns the largest displacement that is left, or NaN if there is one.
    """
    for j in range(len(error)):
        error[j] *= system.weight[j] * scale
    solve_linear(system, error)
    most = total = 0.0
    for j in range(len(error)):
        most, total = max(most, abs(error[j])), total + error[j]
    return most if total == total else total
