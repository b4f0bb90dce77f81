"""Newton's method for one implicit step, with a sweep that lets a front pass many links at once."""

import math
from typing import Any

from chain_model.arrays import EPS, Array
from chain_model.engine.bdf import NOT_CONVERGED, NOT_FINITE, SOLVED, UNSTABLE
from chain_model.engine.isotonic import node_weight, separate
from chain_model.engine.jit import kernel, summing_kernel
from chain_model.engine.laws import Law, evaluate, nearest_on_law
from chain_model.engine.system import FREE, HELD, RING, System
from chain_model.engine.tridiagonal import factorise, solve_linear

MAX_ITERATIONS = 60
_MOST_SWEEPS = 20  # after these, plain Newton rules out a cycle
_SHARP_BEND = 0.4  # a relative change of stiffness beyond which a tangent misleads
_ROUNDING = 1e-12  # the share of the length that rounding in a linear solve may cost
_FEW_CONTACTS = 6  # plain Newton finds fewer than these sooner than a sweep
_ANCHOR = 1e3  # in a sweep, a held node weighs this many times as much as all others


@kernel
def foresee(w: float, predicted: float, stretch: float, ratio: float, reach: float) -> Any:
    """Where to linearise a link first, and the overlap that is expected of it.

    That is the predicted w where it is credible, and the present one elsewhere, as at a front. A
    front swallows as much slack as in the last step, which changed w by `stretch`.
    """
    leeway = 0.5 * min(abs(w), reach - w)
    has_closed = leeway > 0 and w - stretch > reach
    about = predicted if abs(predicted - w) < leeway else w
    return about, ratio * (w - stretch - reach) if has_closed else 0.0


@kernel
def solve(system: System, law: Law, control: Any, tolerance: float) -> int:
    """Solve from the present `moved` and `w`. `delta` and `room` hold what `foresee` gave.

    Done when every link lies on the law to a relative `tolerance` in w. That test needs no
    further solve, and a front that creeps on by one link an iteration cannot fool it.
    """
    delta, n = system.delta, len(system.w)
    _evaluate(system, law, delta[:n], system.force, system.stiffness)
    impedance, typical, extent, closing = _first_tangents(system)
    sweep, present = closing >= _FEW_CONTACTS, delta

    for iteration in range(MAX_ITERATIONS):
        if sweep and len(law.nodes) and iteration <= _MOST_SWEEPS:
            _sweep(system, law, present, impedance)
        control.newton_iterations += 1
        control.linear_solves += 1
        _residual(system, delta)
        if not factorise(system, 1.0):
            return UNSTABLE
        solve_linear(system, delta)
        size, stiffness = _update(system)
        if not size + abs(stiffness) < math.inf:
            return NOT_FINITE
        fits, sweep = _linearise_again(system, law, impedance, 1e-3 * typical, tolerance)
        if fits and min(EPS * stiffness / impedance, 1.0) * size <= _ROUNDING * (extent + size):
            return SOLVED
        present = system.w
    return NOT_CONVERGED


@kernel
def _evaluate(system: System, law: Law, w: Array, force: Array, stiffness: Array) -> None:
    evaluate(law, w, force, stiffness)
    for i in range(len(system.strength)):
        core = law.core if w[i] < 0 else 0.0
        force[i] = system.strength[i] * (force[i] - core * w[i])
        stiffness[i] = system.strength[i] * (stiffness[i] + core)


@kernel
def _strength(system: System, i: int) -> float:
    return system.strength[i] if len(system.strength) else 1.0


@summing_kernel
def _first_tangents(system: System) -> tuple[float, float, float, int]:
    """Follow the tangents from `delta` to the present w. Gives the scales of the step, and the
    number of links that are expected to close."""
    w, about, n = system.w, system.delta, len(system.w)
    length, drag, typical, closing = 0.0, abs(system.drag[n]), 0.0, 0
    for i in range(n):
        system.force[i] -= system.stiffness[i] * (w[i] - about[i])
    for i in range(n):
        length, drag = length + system.length[i], drag + abs(system.drag[i])
        typical, closing = typical + abs(about[i]), closing + (system.room[i] > 0)
    # The force that it takes to change one link's w by 1 against the drag of its nodes.
    impedance = 0.5 * length / n * drag / (n + 1)
    return impedance, typical / n, typical / n * length + abs(system.moved[0]), closing


@summing_kernel
def _update(system: System) -> tuple[float, float]:
    """Move on by `delta`, along the tangents. Gives its mean size, and the mean stiffness."""
    delta, n, size, stiffness = system.delta, len(system.w), 0.0, 0.0
    for j in range(n + 1):
        system.moved[j] += delta[j]
        size += abs(delta[j])
    for i in range(n):
        stretch = (delta[i + 1] - delta[i]) / system.length[i]
        system.w[i] += stretch
        system.force[i] -= system.stiffness[i] * stretch
        stiffness += system.stiffness[i]
    for i in range(n if system.skew.size else 0):
        more = (system.skew[1, i] - 1) * delta[i + 1] - (system.skew[0, i] - 1) * delta[i]
        system.w[i] += more / system.length[i]
        system.force[i] -= system.stiffness[i] * more / system.length[i]
    return size / (n + 1), stiffness / n


@kernel
def first_rates(system: System, law: Law, h: float, rate: Array) -> None:
    """Fill in the nodes' velocities before a first step, whose equations are set up."""
    n = len(system.w)
    _evaluate(system, law, system.delta[:n], system.force, system.stiffness)
    _residual(system, rate)
    if system.left == RING:
        at_seam = (rate[0] + rate[n]) / (system.weight[0] + system.weight[n])
        rate[0], rate[n] = at_seam * system.weight[0], at_seam * system.weight[n]
    for j in range(n + 1):
        held = (j == 0 and system.left == HELD) or (j == n and system.right == HELD)
        rate[j] = (system.moved[j] if held else rate[j] / system.weight[j]) / h


@kernel
def _residual(system: System, residual: Array) -> None:
    force, n = system.force, len(system.w)
    drag, moved, w = system.drag, system.moved, system.w
    residual[0], residual[n] = -force[0] - drag[0] * moved[0], force[n - 1] - drag[n] * moved[n]
    for i in range(n - 1):
        residual[i + 1] = force[i] - force[i + 1] - drag[i + 1] * moved[i + 1]
    for j in range(len(system.push)):
        residual[j] += system.push[j]
    for i in range(len(system.to_left)):
        residual[i] += system.to_left[i] * w[i]
        residual[i + 1] += system.to_right[i] * w[i]


@kernel
def _linearise_again(
    system: System, law: Law, impedance: float, floor: float, tolerance: float
) -> tuple[bool, bool]:
    """Take new tangents. Says whether all links lay on the law, and whether some overlap deeply.

    A link whose stiffness changed sharply is linearised at the nearest point of the law instead,
    which also tames singular laws. Deep overlaps are left in `room`.
    """
    w, force, stiffness, room = system.w, system.force, system.stiffness, system.room
    nodes, values, reach = law.nodes, law.values, law.reach
    _evaluate(system, law, w, room, system.shift)
    fits, deep = True, False
    for i in range(len(w)):
        assumed, was, f, k = force[i], stiffness[i], room[i], system.shift[i]
        force[i], stiffness[i], room[i] = f, k, 0.0
        allowed = (tolerance * (k + impedance) + 8 * EPS * was) * (abs(w[i]) + floor)
        if abs(f - assumed) <= allowed + 8 * EPS * abs(assumed):
            continue
        if abs(k - was) <= _SHARP_BEND * (min(k, was) + impedance) or not len(nodes):
            fits = False
            continue
        own = _strength(system, i)
        about, there, below = nearest_on_law(nodes, values, impedance / own, w[i], assumed / own)
        # Where the law is vertical, a link may be close to it although its force is not.
        fits &= abs(about - w[i]) <= max(1e-4 * tolerance, 1e-12) * (abs(about) + floor)
        if not nodes[below] <= w[i] <= nodes[below + 1] or not abs(f) < math.inf:
            chord = (values[below] - values[below + 1]) / (nodes[below + 1] - nodes[below])
            stiffness[i] = own * chord
            force[i] = own * there - stiffness[i] * (w[i] - about)
        if was < impedance and about < reach and reach - w[i] > 2 * (reach - about):
            room[i], deep = reach - w[i], True
    return fits, deep


@kernel
def _sweep(system: System, law: Law, present: Array, impedance: float) -> None:
    """Stiffen the slack links that the overlaps in `room` will close.

    A tangent cannot see a contact before it happens, so alone it moves a front by one link an
    iteration. Treating the overlaps as collisions of rigid clusters finds the whole advance.
    """
    room, stiffness, length, n = system.room, system.stiffness, system.length, len(system.w)
    nodes, values, reach = law.nodes, law.values, law.reach
    squeezed, overlap, about, closing, first, last = 0.0, 0.0, reach, 0, 0, 0
    for i in range(n):
        if room[i] > 0:
            if closing % 64 < 4:  # a sample is enough for the mean
                own = _strength(system, i)
                about = nearest_on_law(nodes, values, impedance / own, reach - room[i], 0.0)[0]
            squeezed, overlap = squeezed + reach - about, overlap + room[i] * length[i]
            first, last, closing = first if closing else i, i + 1, closing + 1
    give = max(0.5 * squeezed / closing, 1e-300)  # a link that closes gives way a little

    # No link closes beyond as much slack as there is overlap.
    before = after = math.inf if system.left == RING else overlap
    while first > 0 and before > 0:
        first, before = first - 1, before - max(present[first - 1] - reach, 0.0) * length[first - 1]
    while last < n and after > 0:
        last, after = last + 1, after - max(present[last] - reach, 0.0) * length[last]
    # Clusters of nodes, with the slack links between them. The matrix's arrays are free for that.
    weights, links, weight, count, summed = system.inverse, system.upper, system.weight, 0, 0.0
    for i in range(max(first, 0), last):
        summed += weight[i]
        if room[i] > 0 or stiffness[i] < impedance:
            slack = -room[i] if room[i] > 0 else max(present[i] - reach, 0.0)
            room[count], weights[count], links[count] = (give + slack) * length[i], summed, i
            count, summed = count + 1, 0.0
    weights[count], shift = summed + weight[last], system.shift[: count + 1]
    left, right = system.left if first == 0 else FREE, system.right if last == n else FREE
    j = separate(room, weights, left, right, _ANCHOR * n, shift, system.pools)

    # The force in a closed link is what the clusters behind it, in its pool, resist with.
    pool, next_pool, passed = 0, 0, 0.0
    for k in range(count - (left == RING)):
        if k == next_pool:
            pool, next_pool, passed = pool + 1, int(system.pools[0, pool + 1]), 0.0
        passed -= node_weight(weights, j, count, left, right, _ANCHOR * n) * shift[j]
        i, j = int(links[j]), j + 1 if j + 1 < count else 0
        if k + 1 != next_pool:
            own = _strength(system, i)
            load = abs(passed) / own
            about, there, _ = nearest_on_law(nodes, values, impedance / own, reach, load)
            chord = own * there / max(reach - about, 1e-14 * abs(reach))
            if chord > stiffness[i]:
                stiffness[i], system.force[i] = chord, chord * (reach - system.w[i])
