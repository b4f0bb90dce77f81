"""Newton's method for one implicit step, with a sweep that lets a front pass many links at once."""

import math
from typing import Any

from chain_model.arrays import EPS, Array
from chain_model.engine.bdf import NOT_CONVERGED, NOT_FINITE, SOLVED, UNSTABLE
from chain_model.engine.isotonic import node_weight, separate
from chain_model.engine.jit import kernel
from chain_model.engine.laws import Law, evaluate, nearest_on_law
from chain_model.engine.system import HELD, RING, System
from chain_model.engine.tridiagonal import solve_linear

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
    w, moved, delta, length = system.w, system.moved, system.delta, system.length
    force, stiffness, n = system.force, system.stiffness, len(system.w)
    evaluate(law, delta[:n], force, stiffness)
    total_length, total_drag, typical, closing = 0.0, abs(system.drag[n]), 0.0, 0
    for i in range(n):
        force[i] -= stiffness[i] * (w[i] - delta[i])
        total_length, total_drag = total_length + length[i], total_drag + abs(system.drag[i])
        typical, closing = typical + abs(delta[i]) / n, closing + (system.room[i] > 0)
    # The force that it takes to change one link's w by 1 against the drag of its nodes.
    impedance = 0.5 * total_length / n * total_drag / (n + 1)
    extent = typical * total_length + abs(moved[0])
    sweep, present = closing >= _FEW_CONTACTS, delta

    for iteration in range(MAX_ITERATIONS):
        if sweep and len(law.nodes) and iteration <= _MOST_SWEEPS:
            _sweep(system, law, present, impedance)
        control.newton_iterations += 1
        control.linear_solves += 1
        _residual(system, delta)
        if not solve_linear(system, delta, 1.0):
            return UNSTABLE
        moved[n] += delta[n]
        size, stiffest, total = abs(delta[n]), 0.0, 0.0
        for i in range(n):
            stretch = (delta[i + 1] - delta[i]) / length[i]
            moved[i] += delta[i]
            w[i] += stretch
            force[i] -= stiffness[i] * stretch
            size, stiffest = max(size, abs(delta[i])), max(stiffest, stiffness[i])
            total += stretch
        if not abs(total) + size < math.inf:
            return NOT_FINITE
        fits, sweep = _linearise_again(system, law, impedance, 1e-3 * typical, tolerance)
        if fits and min(EPS * stiffest / impedance, 1.0) * size <= _ROUNDING * (extent + size):
            return SOLVED
        present = w
    return NOT_CONVERGED


@kernel
def first_rates(system: System, law: Law, h: float, rate: Array) -> None:
    """Fill in the nodes' velocities before a first step, whose equations are set up."""
    n = len(system.w)
    evaluate(law, system.delta[:n], system.force, system.stiffness)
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
    evaluate(law, w, room, system.shift)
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
        about, there, below = nearest_on_law(nodes, values, impedance, w[i], assumed)
        # Where the law is vertical, a link may be close to it although its force is not.
        fits &= abs(about - w[i]) <= max(1e-4 * tolerance, 1e-12) * (abs(about) + floor)
        if not nodes[below] <= w[i] <= nodes[below + 1] or not abs(f) < math.inf:
            stiffness[i] = (values[below] - values[below + 1]) / (nodes[below + 1] - nodes[below])
            force[i] = there - stiffness[i] * (w[i] - about)
        if was < impedance and about < reach and reach - w[i] > 2 * (reach - about):
            room[i], deep = reach - w[i], True
    return fits, deep


@kernel
def _sweep(system: System, law: Law, present: Array, impedance: float) -> None:
    """Stiffen the slack links that the overlaps in `room` will close.

    A tangent cannot see a contact before it happens, so alone it moves a front by one link an
    iteration. Treating the overlaps as collisions of rigid clusters finds the whole advance.
    """
    room, shift, stiffness, weight = system.room, system.shift, system.stiffness, system.weight
    nodes, values, reach, n = law.nodes, law.values, law.reach, len(system.w)
    squeezed, closing, about = 0.0, 0, reach
    for i in range(n):
        if room[i] > 0:
            if closing % 64 < 4:  # a sample is enough for the mean
                about = nearest_on_law(nodes, values, impedance, reach - room[i], 0.0)[0]
            squeezed, closing = squeezed + reach - about, closing + 1
    give = max(0.5 * squeezed / closing, 1e-300)  # a link that closes gives way a little
    for i in range(n):
        if room[i] > 0:
            room[i] = (give - room[i]) * system.length[i]
        elif stiffness[i] < impedance:
            room[i] = (give + max(present[i] - reach, 0.0)) * system.length[i]
    i = separate(room, weight, system.left, system.right, _ANCHOR * n, shift, system.pools)

    # The force in a closed link is what the nodes behind it, in its pool, resist with.
    begins, pool, passed = system.pools[0], 0, 0.0
    for k in range(n - (system.left == RING)):
        if begins[pool] == k:
            pool, passed = pool + 1, 0.0
        passed -= node_weight(weight, i, n, system.left, system.right, _ANCHOR * n) * shift[i]
        if room[i] != 0 and begins[pool] != k + 1:
            about, there, _ = nearest_on_law(nodes, values, impedance, reach, abs(passed))
            chord = there / max(reach - about, 1e-14 * abs(reach))
            if chord > stiffness[i]:
                stiffness[i], system.force[i] = chord, chord * (reach - system.w[i])
        i = i + 1 if i + 1 < n else 0
