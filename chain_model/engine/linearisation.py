"""Where Newton's method linearises each link, so that a front may pass many links at once."""

from typing import NamedTuple

import numpy as np

from chain_model.arrays import EPS, Array, Ends, Indices, Law
from chain_model.engine.blocks import blocks, in_blocks
from chain_model.engine.isotonic import collisions

_SHARP_BEND = 0.4  # a relative change of stiffness beyond which a tangent misleads
_MOST_SWEEPS = 20  # after these, plain Newton rules out a cycle


class Start(NamedTuple):
    """The w to linearise at first. The links in `closing` are expected to overlap by `overlaps`."""

    about: Array
    closing: Indices | None = None
    overlaps: Array | None = None

    @classmethod
    def foreseen(
        cls, w: Array, predicted: Array, last_stretch: Array, ratio: float, reach: float
    ) -> "Start":
        """The predicted w where it is credible, and the present one elsewhere, as at a front.

        A front is expected to swallow as much slack as in the last step, times the steps' ratio.
        """

        def judge(w: Array, predicted: Array, last_stretch: Array) -> tuple[Array, np.ndarray]:
            leeway = 0.5 * np.minimum(np.abs(w), reach - w)
            credible = np.abs(predicted - w) < leeway
            return np.where(credible, predicted, w), (leeway > 0) & (w - last_stretch > reach)

        about, has_closed = in_blocks(judge, w, predicted, last_stretch)
        closed = has_closed.nonzero()[0]
        if len(closed) < 6:
            return cls(about)
        return cls(about, closed, ratio * (w[closed] - last_stretch[closed] - reach))


class Tangents:
    """A linear model of each link: its `force` at the present w, and its `stiffness`."""

    def __init__(
        self, law: Law, length: Array | float, drag: Array, ends: Ends, w: Array, start: Start
    ) -> None:
        self.law, self._length, self._drag, self._ends = law, length, drag, ends
        mean_length = length if isinstance(length, float) else float(length.sum()) / len(w)
        # The force that it takes to change one link's w by 1 against the drag of its nodes.
        self.impedance = 0.5 * mean_length * float(np.abs(drag).sum()) / len(drag)
        typical = float(np.abs(start.about).sum()) / len(w)
        self.extent, self._floor = typical * mean_length * len(w), 1e-3 * typical
        self._sweeps = 0
        self._slanted: Array | None = None
        self.force, self.stiffness = in_blocks(self._tangent, w, start.about)
        if start.closing is not None and start.overlaps is not None and law.curve is not None:
            self._sweep(w, start.about, start.closing, start.overlaps)

    def renew(self, w: Array, tolerance: float) -> bool:
        """Linearise again at w. True if every link already lay on the law."""
        fits, bent, assumed, were_slack = True, [], [], []
        for block in blocks(len(w)):
            old = self.force[block], self.stiffness[block]
            force, stiffness = self.law.evaluate(w[block])
            softer = np.minimum(stiffness, old[1])
            softer += self.impedance
            softer *= _SHARP_BEND
            sharp = (~(np.abs(stiffness - old[1]) <= softer)).nonzero()[0]
            if len(sharp):
                parts = (values[sharp] for values in (w[block], force, stiffness, *old))
                sharp = sharp[~self._on_law(tolerance, *parts)]
                bent.append(block.start + sharp)
                assumed.append(old[0][sharp])
                were_slack.append(old[1][sharp] < self.impedance)
            if fits and (
                len(sharp) == 0 or self._all_near(w[block][sharp], assumed[-1], tolerance)
            ):
                on_law = self._on_law(tolerance, w[block], force, stiffness, *old)
                fits = np.count_nonzero(on_law) + len(sharp) == len(on_law)
            else:
                fits = False
            self.force[block], self.stiffness[block] = force, stiffness
        if not fits and bent and self.law.curve is not None:
            self._bend(w, np.concatenate(bent), np.concatenate(assumed), np.concatenate(were_slack))
        return fits

    def _tangent(self, w: Array, about: Array) -> tuple[Array, Array]:
        """The force at w and the stiffness, along the law's tangent at `about`."""
        force, stiffness = self.law.evaluate(about)
        force -= stiffness * (w - about)
        return force, stiffness

    def _on_law(self, tolerance: float, *parts: Array) -> np.ndarray:
        w, force, stiffness, assumed, old_stiffness = parts
        allowed = tolerance * (stiffness + self.impedance) + 8 * EPS * old_stiffness
        allowed *= np.abs(w) + self._floor
        allowed += 8 * EPS * np.abs(assumed)
        return np.abs(force - assumed) <= allowed

    def _all_near(self, w: Array, force: Array, tolerance: float) -> bool:
        """Where the law is vertical, a link may be close to it although its force is not."""
        if self.law.curve is None:
            return False
        about = self._nearest_on_law(w, force)
        allowed = max(1e-4 * tolerance, 1e-12)  # tight, as the force is not checked
        return bool((np.abs(about - w) <= allowed * (np.abs(about) + self._floor)).all())

    def _nearest_on_law(self, w: Array | float, force: Array | float) -> Array:
        """Where a link at (w, force) would meet the law if only its own two nodes gave way."""
        assert self.law.curve is not None
        nodes, values = self.law.curve
        if self._slanted is None:
            self._slanted = nodes - values / self.impedance
        return np.asarray(np.interp(w - force / self.impedance, self._slanted, nodes))

    def _bend(self, w: Array, links: Indices, assumed: Array, were_slack: np.ndarray) -> None:
        """Linearise links whose stiffness changed sharply at the nearest point of the law."""
        if not len(links):
            return
        there = w[links]
        about = self._nearest_on_law(there, assumed)
        self.force[links], self.stiffness[links] = self._tangent(there, about)
        overlaps, squeezed = self.law.reach - there, self.law.reach - about
        deep = were_slack & (squeezed > 0) & (overlaps > 2 * squeezed)
        if deep.any() and self._sweeps < _MOST_SWEEPS:
            self._sweeps += 1
            self._sweep(w, w, links[deep], overlaps[deep])

    def _sweep(self, w: Array, present: Array, closing: Indices, overlaps: Array) -> None:
        """Stiffen the slack links that the overlaps of the `closing` ones will close.

        A tangent cannot see a contact before it happens, so alone it moves a front by one link an
        iteration. Treating the overlaps as collisions of rigid clusters finds the whole advance.
        """
        reach = self.law.reach
        squeezed = reach - self._nearest_on_law(reach - overlaps, 0.0)
        is_slack = self.stiffness < self.impedance
        is_slack[closing] = True
        slack = is_slack.nonzero()[0]
        room = (present[slack] - reach).clip(0.0, np.inf)
        room[slack.searchsorted(closing)] = -overlaps
        room += 0.5 * squeezed.sum() / len(squeezed)  # a link that closes gives way a little
        room *= self._length if isinstance(self._length, float) else self._length[slack]
        closed, force = collisions(slack, room, self._drag, self._ends)
        about = np.minimum(self._nearest_on_law(reach, force), reach - 1e-14 * abs(reach))
        chords = self.law.evaluate(about)[0] / (reach - about)
        stiffer = chords > self.stiffness[closed]
        closed, chords = closed[stiffer], chords[stiffer]
        self.stiffness[closed], self.force[closed] = chords, chords * (reach - w[closed])
