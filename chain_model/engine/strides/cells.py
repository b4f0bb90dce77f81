"""What a stride works out for each cell alone: its states, its traits, its pressure, its kinetics.

The scale gives each cell's gap and mass, of which one is row 0 of the flux form. Row 1 + k is the
content of state k: its value, or for a solute that times the gap.
"""

import math

from chain_model.arrays import Array, Indices, Table
from chain_model.engine import trait_rows
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.copying import copy_values
from chain_model.engine.extremes import largest_size
from chain_model.engine.laws import Law, find_forces
from chain_model.engine.outcomes import BAD_TRAIT, CROSSING, PAST_POLE, SOLVED
from chain_model.engine.states import formulas
from chain_model.engine.states.formulas import Formulas
from chain_model.engine.states.state import LARGEST, past_row
from chain_model.engine.strides.flux_form import (
    ELAPSED,
    FluxForm,
    copy_vector,
    scalar_columns,
)

_PART = "the cells in a stride"
_LEAST_OMEGA = 1e-6  # ordinary steps know how to crush a cell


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

    # At the point of the flux form.
    gap: Array
    mass: Array  # over ρ_c
    omega: Array
    errors: Array  # in one quantity at a time


@part_of(_PART)
def begin(cells: Cells, form: FluxForm) -> None:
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
        content = form.start[1 + k]
        for j in range(columns):
            content[j] = value[j] * cells.gap[j] if cells.is_solute[k] else value[j]
        so_far = largest_size(cells.pasts[past_row(k, LARGEST)], columns)
        cells.scale[k] = max(so_far, largest_size(value, columns))
    formulas.note_old_states(cells.formulas, len(cells.scale), columns)
    copy_vector(form.point, form.start)


@kernel
def time_at_point(form: FluxForm, control: Control) -> float:
    return control.t + form.point[0, scalar_columns(form)][ELAPSED]


@kernel
def fill_first_column(cells: Cells, values: Array) -> None:
    values[0] = values[cells.n if cells.ring else 1]


@part_of(_PART)
def follow(cells: Cells, form: FluxForm, t: float) -> None:
    """Fill in the states at the point, the traits that follow them, and ω."""
    columns = cells.n + 1
    fill_first_column(cells, cells.gap)
    fill_first_column(cells, cells.mass)
    for k in range(len(cells.scale)):
        value = cells.formulas.program.inputs[formulas.FIRST_STATE + k]
        content = form.point[1 + k]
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
def react(cells: Cells, form: FluxForm, t: float) -> None:
    """Fill in the states' sources and fluxes, and the values of the drift."""
    n = cells.n
    formulas.show_neighbours(cells.formulas, n, cells.ring)
    formulas.evaluate(cells.formulas, formulas.DRIFT, n + 1, t)
    form.source[0, scalar_columns(form)][ELAPSED] = 1.0
    for k in range(len(cells.scale)):
        formulas.evaluate(cells.formulas, formulas.FIRST_KINETICS + k, n + 1, t)
        kinetics = cells.formulas.values[formulas.FIRST_KINETICS + k]
        source = form.source[1 + k]
        if cells.is_solute[k]:
            for j in range(n + 1):
                source[j] = kinetics[j] * cells.gap[j]
            source[0] = 0.0
            _spread(cells, k, form.flux[1 + k])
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


@part_of(_PART)
def check(cells: Cells, control: Control) -> int:
    """SOLVED if the traits, ω and the states at the point have values that are allowed."""
    columns = cells.n + 1
    for trait in (trait_rows.STIFFNESS, trait_rows.SIZE, trait_rows.DRAG):
        has_changed = formulas.has_formula(cells.formulas, trait)
        if has_changed and not _are_above(cells.formulas.values[trait, 1:columns], 0.0):
            return BAD_TRAIT
    if not _are_above(cells.omega, _LEAST_OMEGA):
        return CROSSING
    has_passed = formulas.first_past_a_pole(cells.formulas, columns, control) >= 0
    return PAST_POLE if has_passed else SOLVED


@kernel
def _are_above(values: Array, least: float) -> bool:
    """Whether all are finite, and larger than `least`."""
    count = 0
    for j in range(len(values)):
        count += (values[j] > least) & (values[j] < math.inf)
    return count == len(values)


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
