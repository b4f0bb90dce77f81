"""The matrix of a stride: inertia − γh · J, where J has the slopes of the flux form at its start.

The method needs the true slopes, and finds them by differences. Each *probe* nudges one unknown of
cells that lie too far apart to share an equation, or else one scalar. Fluxes and sources are
differenced apart, so what one cell loses another gains, whatever the rounding.
"""

from chain_model.arrays import Table
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.control import Control
from chain_model.engine.copying import copy_values
from chain_model.engine.extremes import largest_size
from chain_model.engine.states import blocks
from chain_model.engine.states.blocks import LEFT, OWN, RIGHT, entry
from chain_model.engine.strides.flux_form import (
    FluxForm,
    add_multiple,
    copy_vector,
    rows_of,
    scalar_columns,
)

GAMMA = 0.21193756319429014  # of the method in `stages.py`
_PART = "the matrix of a stride"
_SIDES = 2  # the cells on which a scalar depends


@kernel
def count_probes(form: FluxForm) -> int:
    return _probes_of_cells(form) + len(form.scalars.steering)


@kernel
def _probes_of_cells(form: FluxForm) -> int:
    return len(form.start) * len(form.groups)


@part_of(_PART)
def begin(form: FluxForm) -> None:
    """Keep the fluxes and sources as those of the start, and leave the matrix only its inertia."""
    copy_vector(form.start_flux, form.flux)
    copy_vector(form.start_source, form.source)
    scalars = form.scalars
    for table in (form.matrix.entries, scalars.matrix.entries, scalars.by_cells):
        for row in range(len(table)):
            for j in range(table.shape[1]):
                table[row, j] = 0.0
    rows = len(form.start)
    for row in range(rows):
        for j in range(form.n + 1):
            form.matrix.entries[entry(rows, OWN, row, row), j] = 1.0
    count = len(scalars.inertia)
    for k in range(count):
        scalars.matrix.entries[entry(count, OWN, k, k), 0] = scalars.inertia[k]


@part_of(_PART)
def nudge(form: FluxForm, probe: int) -> None:
    """Move the point from the start to this probe."""
    if probe < _probes_of_cells(form):
        row, group = divmod(probe, len(form.groups))
        for j in range(form.n + 1):
            form.point[row, j] += form.groups[group, j] * form.nudges[row, j]
    else:
        j = form.n + 1 + form.scalars.steering[probe - _probes_of_cells(form)]
        form.point[0, j] += form.nudges[0, j]


@part_of(_PART)
def take_slopes(form: FluxForm, probe: int, control: Control) -> None:
    """Subtract those that this probe shows, times γh, and move the point back to the start.

    This uses up the fluxes and the sources: they become their differences from the start's.
    """
    for equation in range(len(form.start)):
        add_multiple(form.flux[equation], -1.0, form.start_flux[equation])
        add_multiple(form.source[equation], -1.0, form.start_source[equation])
    gamma_h = GAMMA * control.h
    if probe < _probes_of_cells(form):
        row, group = divmod(probe, len(form.groups))
        _fill_inverse_nudges(form, row, group, gamma_h)
        _subtract_from_cells(form, row)
        _subtract_from_scalars(form, row)
    else:
        row = 0
        _take_slopes_by_scalar(form, probe - _probes_of_cells(form), gamma_h)
    copy_values(form.point[row], form.start[row], form.start.shape[1])


@kernel
def _fill_inverse_nudges(form: FluxForm, row: int, group: int, gamma_h: float) -> None:
    n = form.n
    inverse = form.inverse_nudges
    for j in range(n + 1):
        inverse[j] = form.groups[group, j] * gamma_h / form.nudges[row, j]
    if form.ring:
        inverse[0] = inverse[n]
        inverse[n + 1] = inverse[1]


@kernel
def _subtract_from_cells(form: FluxForm, unknown: int) -> None:
    """Of a cell and its two neighbours, only those that were nudged have an inverse nudge."""
    rows = len(form.start)
    inverse = form.inverse_nudges
    for equation in range(rows):
        left = form.matrix.entries[entry(rows, LEFT, equation, unknown)]
        own = form.matrix.entries[entry(rows, OWN, equation, unknown)]
        right = form.matrix.entries[entry(rows, RIGHT, equation, unknown)]
        flux = form.flux[equation]
        source = form.source[equation]
        own[0] -= (source[0] - flux[0]) * inverse[0]
        for i in range(form.n):
            own[i + 1] -= (flux[i] - flux[i + 1] + source[i + 1]) * inverse[i + 1]
        for i in range(form.n):
            left[i + 1] -= (flux[i] + source[i + 1]) * inverse[i]
        for j in range(form.n + 1):
            right[j] -= (source[j] - flux[j]) * inverse[j + 1]


@kernel
def _subtract_from_scalars(form: FluxForm, unknown: int) -> None:
    scalars = form.scalars
    change = form.source[0, scalar_columns(form)]
    for k in range(len(change)):
        for side in range(_SIDES):
            slope = change[k] * form.inverse_nudges[scalars.columns[k, side]]
            scalars.by_cells[k, _SIDES * unknown + side] -= slope


@kernel
def _take_slopes_by_scalar(form: FluxForm, number: int, gamma_h: float) -> None:
    """Its vector of `lags` becomes its column of the matrix."""
    scalars = form.scalars
    steering = scalars.steering[number]
    column = scalars.lags[rows_of(form, number)]
    for row in range(len(column)):
        for j in range(column.shape[1]):
            column[row, j] = 0.0
    factor = -gamma_h / form.nudges[0, scalar_columns(form)][steering]
    add_rates(form, column, factor, form.flux, form.source)
    count = len(scalars.inertia)
    of_scalars = column[0, scalar_columns(form)]
    for k in range(count):
        scalars.matrix.entries[entry(count, OWN, k, steering), 0] += of_scalars[k]
        of_scalars[k] = 0.0


@part_of(_PART)
def add_rates(form: FluxForm, vector: Table, factor: float, flux: Table, source: Table) -> None:
    """Add a factor times the right side of the flux form."""
    for row in range(len(vector)):
        if not form.ring:
            vector[row, 0] += factor * (source[row, 0] - flux[row, 0])
        for i in range(form.n):
            vector[row, i + 1] += factor * (flux[row, i] - flux[row, i + 1] + source[row, i + 1])
    add_multiple(vector[0, scalar_columns(form)], factor, source[0, scalar_columns(form)])


@part_of(_PART)
def sway_of_others(form: FluxForm, row: int) -> float:
    """About how far this row would move in the stride, if each other changed by its own size."""
    rows = len(form.start)
    columns = form.n + 1
    entries = form.matrix.entries
    pull = 0.0
    for other in range(rows):
        if other != row:
            size = largest_size(form.start[other], columns)
            for neighbour in (LEFT, OWN, RIGHT):
                pull += size * largest_size(entries[entry(rows, neighbour, row, other)], columns)
    return pull / max(largest_size(entries[entry(rows, OWN, row, row)], columns), 1.0)


@part_of(_PART)
def factorise(form: FluxForm) -> bool:
    """False if the stride outruns an instability."""
    if not blocks.factorise(form.matrix):
        return False
    scalars = form.scalars
    count = len(scalars.inertia)
    for number in range(len(scalars.steering)):
        lag = scalars.lags[rows_of(form, number)]
        blocks.solve(form.matrix, lag)
        for k in range(count):
            place = entry(count, OWN, k, scalars.steering[number])
            scalars.matrix.entries[place, 0] -= _pull_on_scalar(form, k, lag)
    return blocks.factorise(scalars.matrix)


@part_of(_PART)
def solve(form: FluxForm, vector: Table) -> None:
    """Replace a right side by its solution. The scalars are held at first, and then let go."""
    scalars = form.scalars
    blocks.solve(form.matrix, vector)
    of_scalars = vector[0, scalar_columns(form)]
    for k in range(len(of_scalars)):
        scalars.remainder[k, 0] = of_scalars[k] - _pull_on_scalar(form, k, vector)
    blocks.solve(scalars.matrix, scalars.remainder)
    for k in range(len(of_scalars)):
        of_scalars[k] = scalars.remainder[k, 0]
    for number in range(len(scalars.steering)):
        lag = scalars.lags[rows_of(form, number)]
        change = of_scalars[scalars.steering[number]]
        for row in range(len(vector)):
            add_multiple(vector[row], -change, lag[row])


@kernel
def _pull_on_scalar(form: FluxForm, k: int, vector: Table) -> float:
    """What its two cells add to its equation."""
    scalars = form.scalars
    pull = 0.0
    for row in range(len(vector)):
        for side in range(_SIDES):
            pull += scalars.by_cells[k, _SIDES * row + side] * vector[row, scalars.columns[k, side]]
    return pull
