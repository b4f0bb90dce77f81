"""What a stride works out for each cell alone: its states, its traits, its pressure, its kinetics.

The scale gives each cell's gap and mass, of which one is row 0 of the balance. Row 1 + k is the
content of state k: its value, or for a solute that times the gap.
"""

import math

from chain_model.arrays import Array, Indices, Table
from chain_model.engine import trait_rows
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.extremes import largest_size
from chain_model.engine.laws import Law, find_forces
from chain_model.engine.outcomes import BAD_TRAIT, CROSSING, KINKED, SOLVED
from chain_model.engine.states import formulas
from chain_model.engine.states.formulas import Formulas
from chain_model.engine.states.state import LARGEST, past_row
from chain_model.engine.strides import matrix
from chain_model.engine.strides.balance import (
    ELAPSED,
    Balance,
    copy_values,
    copy_vector,
    scalar_columns,
)

_PART = "the cells in a stride"
NUDGE = 1e-7  # of an unknown's size, in a difference
_SHARE_OF_CHANGE = 1e-3  # of what its rate makes in a stride: the least size that a state has
_LEAST_SIZE = 1e-100
_ROUNDING = 1e-11  # of what its inputs could make of a state in a stride
_LEAST_OMEGA = 1e-6  # ordinary steps know how to crush a cell
AT_KINK = 1e-9  # an ω that is nearer lies on neither side


@struct
class Cells:
    """Arrays have an entry for each column, unless they say otherwise."""

    n: int
    ring: bool
    formulas: Formulas  # the `values` of a trait without a formula are those that it keeps
    law: Law
    threshold: float  # ρ_c
    uses_density: bool

    # For each state.
    is_solute: Indices
    diffusion: Array
    scale: Array  # the largest |value| that it has had
    rounding: Array  # an error in the stride that is no larger may be that of its inputs

    # The state, as `States` has it.
    traits: Table
    pasts: Table

    # At the point of the balance.
    gap: Array
    mass: Array  # over ρ_c
    omega: Array
    side: Array  # of the force's kink on which ω lay as the stride began: −1, 0 or 1
    errors: Array  # in one quantity at a time


@part_of(_PART)
def load(cells: Cells, balance: Balance) -> None:
    """Fill in the states' contents at the start, and go there. The scale has done the rest."""
    columns = cells.n + 1
    inputs = cells.formulas.program.inputs
    for trait in range(trait_rows.STIFFNESS, trait_rows.FIRST_STATE):
        copy_values(cells.formulas.values[trait], cells.traits[trait], columns)
    copy_values(inputs[formulas.KIND], cells.traits[trait_rows.KIND], columns)
    for k in range(len(cells.traits) - trait_rows.FIRST_STATE):  # the origins too
        copy_values(
            inputs[formulas.FIRST_STATE + k], cells.traits[trait_rows.FIRST_STATE + k], columns
        )

    for k in range(len(cells.scale)):
        value = inputs[formulas.FIRST_STATE + k]
        content = balance.start[1 + k]
        for j in range(columns):
            content[j] = value[j] * cells.gap[j] if cells.is_solute[k] else value[j]
        so_far = largest_size(cells.pasts[past_row(k, LARGEST)], columns)
        cells.scale[k] = max(so_far, largest_size(value, columns))
    copy_vector(balance.point, balance.start)


@part_of(_PART)
def choose_nudges(cells: Cells, balance: Balance, control: Control) -> None:
    """For row 0, the states and the time, once the sources are those of the start."""
    columns = cells.n + 1
    for j in range(columns):
        balance.nudges[0, j] = NUDGE * balance.start[0, j]
    for k in range(len(cells.scale)):
        rate = _fastest_rate(cells, k)
        nudge = NUDGE * max(cells.scale[k], _SHARE_OF_CHANGE * control.h * rate, _LEAST_SIZE)
        for j in range(columns):
            balance.nudges[1 + k, j] = nudge * cells.gap[j] if cells.is_solute[k] else nudge
    of_scalars = balance.nudges[0, scalar_columns(balance)]
    of_scalars[ELAPSED] = NUDGE * math.sqrt(control.h * (control.t + control.h))


@part_of(_PART)
def find_rounding(cells: Cells, balance: Balance) -> None:
    """From the matrix, before it is factorised."""
    columns = cells.n + 1
    for k in range(len(cells.scale)):
        rounding = _ROUNDING * matrix.reach_of_others(balance, 1 + k)
        per_gap = 1 / largest_size(cells.gap, columns) if cells.is_solute[k] else 1.0
        cells.rounding[k] = rounding * per_gap


@kernel
def time_at_point(balance: Balance, control: Control) -> float:
    return control.t + balance.point[0, scalar_columns(balance)][ELAPSED]


@kernel
def fill_first_column(cells: Cells, values: Array) -> None:
    values[0] = values[cells.n if cells.ring else 1]


@part_of(_PART)
def follow(cells: Cells, balance: Balance, t: float) -> None:
    """Fill in the states at the point, the traits that follow them, and ω."""
    columns = cells.n + 1
    fill_first_column(cells, cells.gap)
    fill_first_column(cells, cells.mass)
    for k in range(len(cells.scale)):
        value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
        content = balance.point[1 + k]
        if cells.is_solute[k]:
            for j in range(columns):
                value[j] = content[j] / cells.gap[j]
        else:
            copy_values(value, content, columns)
        if cells.is_solute[k] or cells.ring:
            fill_first_column(cells, value)
    for trait in range(trait_rows.STIFFNESS, trait_rows.FIRST_STATE):
        formulas.evaluate(cells.formulas, trait, columns, t)
    size = cells.formulas.values[trait_rows.SIZE]
    for j in range(columns):
        cells.omega[j] = cells.gap[j] / (cells.mass[j] * size[j])
    fill_first_column(cells, cells.omega)


@part_of(_PART)
def find_surroundings(cells: Cells) -> None:
    """Fill in the inputs that follow from ω: the pressure and, if need be, the densities."""
    n = cells.n
    inputs = cells.formulas.program.inputs
    pressure = inputs[formulas.PRESSURE]
    stiffness = cells.formulas.values[trait_rows.STIFFNESS]
    find_forces(cells.law, n + 1, cells.omega, pressure)
    for j in range(n + 1):
        pressure[j] *= stiffness[j]
    fill_first_column(cells, pressure)
    if cells.uses_density:
        density = inputs[formulas.RHO]
        for j in range(n + 1):
            density[j] = cells.threshold * cells.mass[j] / cells.gap[j]
        copy_values(inputs[formulas.RHO_AHEAD], density[1:], n)
        inputs[formulas.RHO_AHEAD, n] = density[1] if cells.ring else 0.0


@part_of(_PART)
def react(cells: Cells, balance: Balance, t: float) -> None:
    """Fill in the states' sources and fluxes, and the values of the drift."""
    n = cells.n
    formulas.show_neighbours(cells.formulas, n, cells.ring)
    formulas.evaluate(cells.formulas, formulas.DRIFT, n + 1, t)
    balance.source[0, scalar_columns(balance)][ELAPSED] = 1.0
    for k in range(len(cells.scale)):
        formulas.evaluate(cells.formulas, formulas.FIRST_KINETICS + k, n + 1, t)
        kinetics = cells.formulas.values[formulas.FIRST_KINETICS + k]
        source = balance.source[1 + k]
        if cells.is_solute[k]:
            for j in range(n + 1):
                source[j] = kinetics[j] * cells.gap[j]
            source[0] = 0.0
            _spread(cells, k, balance.flux[1 + k])
        else:
            copy_values(source, kinetics, n + 1)


@kernel
def _spread(cells: Cells, k: int, flux: Array) -> None:
    """None of a solute passes the ends of a line."""
    n = cells.n
    gap = cells.gap
    value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
    twice_diffusion = 2 * cells.diffusion[k]
    for j in range(n):
        flux[j] = twice_diffusion * (value[j] - value[j + 1]) / (gap[j] + gap[j + 1])
    flux[n] = flux[0]


@kernel
def _side_of_kink(cells: Cells, j: int) -> float:
    beyond = cells.omega[j] - cells.law.kink
    return 1.0 if beyond > AT_KINK else -1.0 if beyond < -AT_KINK else 0.0


@part_of(_PART)
def note_sides(cells: Cells) -> None:
    for j in range(cells.n + 1):
        cells.side[j] = _side_of_kink(cells, j)


@part_of(_PART)
def check(cells: Cells) -> int:
    """Whether the point is one that a stride may pass. Gives an outcome."""
    columns = cells.n + 1
    for trait in (trait_rows.STIFFNESS, trait_rows.SIZE, trait_rows.DRAG):
        has_changed = formulas.has_formula(cells.formulas, trait)
        if has_changed and not _are_above(cells.formulas.values[trait, 1:columns], 0.0):
            return BAD_TRAIT
    if not _are_above(cells.omega, _LEAST_OMEGA):
        return CROSSING
    changes = 0
    if cells.law.kink < math.inf:
        for j in range(columns):
            changes += cells.side[j] != _side_of_kink(cells, j)
    return KINKED if changes else SOLVED


@kernel
def _are_above(values: Array, least: float) -> bool:
    """And finite."""
    count = 0
    for j in range(len(values)):
        count += (values[j] > least) & (values[j] < math.inf)
    return count == len(values)


@part_of(_PART)
def error_of_states(
    cells: Cells, error: Table, stretch: Array, control: Control, until: float
) -> float:
    """The largest in any cell, as a share of the state's scale. `stretch` is that of the gaps."""
    columns = cells.n + 1
    largest = 0.0
    for k in range(len(cells.scale)):
        value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
        if cells.is_solute[k]:
            for j in range(columns):
                cells.errors[j] = (error[1 + k, j] - value[j] * stretch[j]) / cells.gap[j]
        else:
            copy_values(cells.errors, error[1 + k], columns)
        scale = max(largest_size(value, columns), cells.scale[k], _LEAST_SIZE)
        if not cells.scale[k] and control.h * _fastest_rate(cells, k) > 2 * scale:
            # It sets out from 0 as a power of t, perhaps a high one, and will soon be far larger.
            scale *= ((until - control.t) / control.h) ** 2
        share = (largest_size(cells.errors, columns) - cells.rounding[k]) / scale
        largest = max(largest, share) if share < math.inf else math.inf
    return largest


@kernel
def _fastest_rate(cells: Cells, k: int) -> float:
    return largest_size(cells.formulas.values[formulas.FIRST_KINETICS + k], cells.n + 1)


@part_of(_PART)
def commit(cells: Cells) -> None:
    """Make the states and the traits at the point the new ones."""
    for trait in range(trait_rows.STIFFNESS, trait_rows.FIRST_STATE):
        if formulas.has_formula(cells.formulas, trait):
            copy_values(cells.traits[trait], cells.formulas.values[trait], cells.n + 1)
    for k in range(len(cells.scale)):
        value = cells.traits[trait_rows.FIRST_STATE + k]
        new_value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
        largest = cells.pasts[past_row(k, LARGEST)]
        for j in range(cells.n + 1):
            largest[j] = max(largest[j], abs(value[j]), abs(new_value[j]))
        copy_values(value, new_value, cells.n + 1)
