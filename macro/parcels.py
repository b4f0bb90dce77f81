"""Traits on a grid that the mass flows through.

The medium is cut into parcels of constant traits, each known by the mass to its left: its mark.
The mass to the left of a face, its label, then tells which parcels a cell holds. So traits are
carried without any smearing, and a border between kinds lies within one cell.

Labels and marks are compared before the step's own growth, which keeps their order.
"""

import math
from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array, Indices
from chain_model.engine import Law, System, kernel, nearest_on_law
from chain_model.engine.programs import KIND_INPUT
from chain_model.engine.rates import OTHER_KIND, SHARE
from chain_model.engine.trait_rows import DRAG, KIND, SIZE, SPEED, STIFFNESS

MARK, MARK_GAIN, CARRIED_MARK = range(3)  # the rows of `marks`
# The rows of `cells`: the mass, its sums of η and η s, the first and last kind, the first's mass.
MASS, DRAG_SUM, SPEED_SUM, FIRST_KIND, LAST_KIND, FIRST_MASS = range(6)
LABEL, NEW_LABEL, FACE_DRAG, FACE_SPEED = range(4)  # the rows of `faces`
_CONTRAST = 1.05  # stiffnesses that differ by less add up as linear springs do


class Parcels(NamedTuple):
    traits: Array  # a column for each parcel; empty if all cells are alike
    marks: Array
    at_face: Indices  # the parcel at each face, counted on through the turns of a ring
    faces: Array
    cells: Array


@kernel
def _mark(marks: Array, k: int, ring: bool) -> float:
    """Where parcel k begins. On a line the outermost parcels reach on for ever."""
    count = len(marks) - 1
    if 0 < k < count:
        return marks[k]
    if ring:
        return marks[k % count] + (k // count) * (marks[count] - marks[0])
    return -math.inf if k <= 0 else math.inf


@kernel
def carry_marks(marks: Array, memory: float) -> None:
    for k in range(marks.shape[1]):
        carried = marks[MARK, k] + memory * marks[MARK_GAIN, k]
        marks[CARRIED_MARK, k] = max(carried, marks[CARRIED_MARK, k - 1]) if k else carried


@kernel
def locate(parcels: Parcels, ring: bool) -> float:
    """Take the new labels. Gives the most mass that the old ones mistook, weighed by contrast."""
    marks, faces, traits = parcels.marks[CARRIED_MARK], parcels.faces, parcels.traits
    k, count, mistaken = 0, traits.shape[1], 0.0
    for j in range(len(parcels.at_face)):
        label = faces[NEW_LABEL, j]
        while _mark(marks, k, ring) > label:
            k -= 1
        while _mark(marks, k + 1, ring) <= label < math.inf:
            k += 1
        if k != parcels.at_face[j]:
            was, now = parcels.at_face[j] % count, k % count
            for row in (STIFFNESS, SIZE):
                contrast = abs(traits[row, was] - traits[row, now])
                contrast /= max(traits[row, was], traits[row, now])
                mistaken = max(mistaken, contrast * abs(label - faces[LABEL, j]))
        faces[LABEL, j], parcels.at_face[j] = label, k
    return mistaken


@kernel
def _omega_at(law: Law, pressure: float) -> float:
    return -1 / min(nearest_on_law(law.nodes, law.values, 0.0, 0.0, pressure)[0], -1e-12)


@kernel
def compose(
    parcels: Parcels, pressure: Array, law: Law, ring: bool, size: Array, system: System
) -> None:
    """Give each cell the size and the stiffness with which it acts as its parcels do together.

    They bear one `pressure`. The skew says how much more room a unit of mass takes at a face than
    in the cell's mean, so that Newton's method sees a border move.
    """
    marks, traits, cells = parcels.marks[CARRIED_MARK], parcels.traits, parcels.cells
    labels, at_face, count = parcels.faces[LABEL], parcels.at_face, traits.shape[1]
    for i in range(len(size)):
        low, high = min(labels[i], labels[i + 1]), max(labels[i], labels[i + 1])
        first, last = min(at_face[i], at_face[i + 1]), max(at_face[i], at_face[i + 1])
        mass = length = give = drag = speed = like_first = hardest = 0.0
        softest, first_kind = math.inf, traits[KIND, first % count]
        for k in range(first, last + 1):
            own = traits[:, k % count]
            part = max(
                min(high, _mark(marks, k + 1, ring)) - max(low, _mark(marks, k, ring)), 1e-200
            )
            mass, length = mass + part, length + part * own[SIZE]
            give += part * own[SIZE] / own[STIFFNESS]
            drag, speed = drag + part * own[DRAG], speed + part * own[DRAG] * own[SPEED]
            like_first += part * (own[KIND] == first_kind)
            softest, hardest = min(softest, own[STIFFNESS]), max(hardest, own[STIFFNESS])
        cells[MASS, i], cells[DRAG_SUM, i], cells[SPEED_SUM, i] = mass, drag, speed
        cells[FIRST_KIND, i], cells[LAST_KIND, i] = first_kind, traits[KIND, last % count]
        cells[FIRST_MASS, i], size[i], system.strength[i] = like_first, length / mass, length / give
        for side in range(2):
            system.skew[side, i] = traits[SIZE, at_face[i + side] % count] / size[i]
        if hardest > _CONTRAST * softest and pressure[i]:
            omega = 0.0
            for k in range(first, last + 1):
                part = max(
                    min(high, _mark(marks, k + 1, ring)) - max(low, _mark(marks, k, ring)), 1e-200
                )
                own = traits[:, k % count]
                omega += part * own[SIZE] * _omega_at(law, pressure[i] / own[STIFFNESS]) / length
            force = nearest_on_law(law.nodes, law.values, 1e100, -1 / omega, 0.0)[1]
            if force * pressure[i] > 0:
                system.strength[i] = min(max(pressure[i] / force, softest), hardest)
            for side in range(2):
                own_force = pressure[i] / traits[STIFFNESS, at_face[i + side] % count]
                system.skew[side, i] *= min(max(_omega_at(law, own_force) / omega, 0.02), 50.0)
    _average_at_faces(parcels, ring)


@kernel
def _beside(j: int, n: int, ring: bool) -> tuple[int, int]:
    """The two cells at a face. The end of a line has the same one twice."""
    return (j - 1) % n if ring or j else 0, j % n if ring or j < n else n - 1


@kernel
def _average_at_faces(parcels: Parcels, ring: bool) -> None:
    cells, faces = parcels.cells, parcels.faces
    for j in range(faces.shape[1]):
        a, b = _beside(j, cells.shape[1], ring)
        drag = cells[DRAG_SUM, a] + cells[DRAG_SUM, b]
        faces[FACE_DRAG, j] = drag / (cells[MASS, a] + cells[MASS, b])
        faces[FACE_SPEED, j] = (cells[SPEED_SUM, a] + cells[SPEED_SUM, b]) / drag


@kernel
def mix_kinds(parcels: Parcels, inputs: Array, mixture: Array, ring: bool) -> None:
    """Give a formula the kinds in each cell or, if it has an entry more, around each face."""
    cells, n = parcels.cells, parcels.cells.shape[1]
    for j in range(mixture.shape[1]):
        a, b = _beside(j, n, ring) if mixture.shape[1] > n else (j, j)
        kind = inputs[KIND_INPUT, j] = cells[FIRST_KIND, a]
        like_first = cells[FIRST_MASS, a] + cells[FIRST_MASS, b] * (cells[FIRST_KIND, b] == kind)
        mixture[OTHER_KIND, j] = cells[LAST_KIND, b]
        mixture[SHARE, j] = like_first / (cells[MASS, a] + cells[MASS, b])


@kernel
def renew_marks(parcels: Parcels, u: Array, dx: float, grows: bool, ring: bool) -> None:
    """Measure the marks from the first face, with what growth has added to their left."""
    marks, labels, n = parcels.marks, parcels.faces[NEW_LABEL], len(u)
    period, total = labels[n] - labels[0], 0.0
    for i in range(n):
        total += u[i] * dx
    i, before, turn = 0, 0.0, -math.inf
    for k in range(marks.shape[1]):
        mark = marks[CARRIED_MARK, k] - labels[0]
        if grows:
            turns = np.floor(mark / period) if ring else 0.0
            label = labels[0] + mark - turns * period
            if turns > turn:
                i, before, turn = 0, 0.0, turns
            while i + 1 < n and labels[i + 1] <= label:
                i, before = i + 1, before + u[i] * dx
            part = (label - labels[i]) / max(labels[i + 1] - labels[i], 1e-200)
            beyond = min(label - labels[0], 0.0) + max(label - labels[n], 0.0)
            mark = turns * total + before + min(max(part, 0.0), 1.0) * u[i] * dx + beyond
        marks[MARK_GAIN, k] = mark + labels[0] - marks[MARK, k] if grows else 0.0
        marks[MARK, k] = mark
    if ring:  # whole turns are dropped, lest they cost digits
        turns, gained = np.floor(marks[MARK, 0] / total), marks[MARK_GAIN, -1] - marks[MARK_GAIN, 0]
        for k in range(marks.shape[1]):
            marks[MARK, k] -= turns * total
            marks[MARK_GAIN, k] -= turns * gained
        marks[MARK, -1] = marks[MARK, 0] + total
