"""The matrix of a stride: inertia − γh · J, where J has the slopes of the balance at its start.

The method needs the true slopes, and finds them by differences. Each *probe* nudges one unknown of
cells that lie too far apart to share an equation, or else one scalar. Fluxes and sources are
differenced apart, so what one cell loses another gains, whatever the rounding.
"""

from chain_model.arrays import Table
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.control import Control
from chain_model.engine.extremes import largest_size
from chain_model.engine.states import blocks
from chain_model.engine.states.blocks import LEFT, OWN, RIGHT, entry
from chain_model.engine.strides.balance import (
    Balance,
    add_multiple,
    copy_values,
    copy_vector,
    rows_of,
    scalar_columns,
)

GAMMA = 0.21193756319429014  # of the method in `stages.py`
_PART = "the matrix of a stride"


@kernel
def count_probes(balance: Balance) -> int:
    return _probes_of_cells(balance) + len(balance.scalars.steering)


@kernel
def _probes_of_cells(balance: Balance) -> int:
    return len(balance.start) * len(balance.groups)


@part_of(_PART)
def begin(balance: Balance) -> None:
    """Once the fluxes and sources are those of the start. The matrix has only the inertia then."""
    copy_vector(balance.start_flux, balance.flux)
    copy_vector(balance.start_source, balance.source)
    scalars = balance.scalars
    for table in (balance.matrix.entries, scalars.matrix.entries, scalars.by_cells):
        for row in range(len(table)):
            for j in range(table.shape[1]):
                table[row, j] = 0.0
    rows = len(balance.start)
    for row in range(rows):
        for j in range(balance.n + 1):
            balance.matrix.entries[entry(rows, OWN, row, row), j] = 1.0
    count = len(scalars.inertia)
    for k in range(count):
        scalars.matrix.entries[entry(count, OWN, k, k), 0] = scalars.inertia[k]


@part_of(_PART)
def nudge(balance: Balance, probe: int) -> None:
    """Move the point from the start to this probe."""
    if probe < _probes_of_cells(balance):
        row, group = divmod(probe, len(balance.groups))
        for j in range(balance.n + 1):
            balance.point[row, j] += balance.groups[group, j] * balance.nudges[row, j]
    else:
        j = balance.n + 1 + balance.scalars.steering[probe - _probes_of_cells(balance)]
        balance.point[0, j] += balance.nudges[0, j]


@part_of(_PART)
def take_slopes(balance: Balance, probe: int, control: Control) -> None:
    """Subtract those that this probe shows, times γh, and move the point back to the start."""
    step = GAMMA * control.h
    if probe < _probes_of_cells(balance):
        row, group = divmod(probe, len(balance.groups))
        _fill_inverse_nudges(balance, row, group, step)
        _subtract_from_cells(balance, row)
        _subtract_from_scalars(balance, row)
    else:
        row = 0
        _take_slopes_by_scalar(balance, probe - _probes_of_cells(balance), step)
    copy_values(balance.point[row], balance.start[row], balance.start.shape[1])


@kernel
def _fill_inverse_nudges(balance: Balance, row: int, group: int, step: float) -> None:
    n = balance.n
    inverse = balance.inverse_nudges
    for j in range(n + 1):
        inverse[j] = balance.groups[group, j] * step / balance.nudges[row, j]
    if balance.ring:
        inverse[0] = inverse[n]
        inverse[n + 1] = inverse[1]


@kernel
def _subtract_from_cells(balance: Balance, unknown: int) -> None:
    """Of a cell and its two neighbours, only those that were nudged have an inverse nudge."""
    rows = len(balance.start)
    inverse = balance.inverse_nudges
    for equation in range(rows):
        left = balance.matrix.entries[entry(rows, LEFT, equation, unknown)]
        own = balance.matrix.entries[entry(rows, OWN, equation, unknown)]
        right = balance.matrix.entries[entry(rows, RIGHT, equation, unknown)]
        flux = balance.flux[equation]
        source = balance.source[equation]
        add_multiple(flux, -1.0, balance.start_flux[equation])
        add_multiple(source, -1.0, balance.start_source[equation])
        own[0] -= (source[0] - flux[0]) * inverse[0]
        for i in range(balance.n):
            own[i + 1] -= (flux[i] - flux[i + 1] + source[i + 1]) * inverse[i + 1]
        for i in range(balance.n):
            left[i + 1] -= (flux[i] + source[i + 1]) * inverse[i]
        for j in range(balance.n + 1):
            right[j] -= (source[j] - flux[j]) * inverse[j + 1]


@kernel
def _subtract_from_scalars(balance: Balance, unknown: int) -> None:
    """The sources are differences by now."""
    scalars = balance.scalars
    change = balance.source[0, scalar_columns(balance)]
    for k in range(len(change)):
        for side in range(2):
            slope = change[k] * balance.inverse_nudges[scalars.columns[k, side]]
            scalars.by_cells[k, 2 * unknown + side] -= slope


@kernel
def _take_slopes_by_scalar(balance: Balance, number: int, step: float) -> None:
    """Its vector of `lags` becomes its column of the matrix."""
    scalars = balance.scalars
    steering = scalars.steering[number]
    column = scalars.lags[rows_of(balance, number)]
    for row in range(len(column)):
        add_multiple(balance.flux[row], -1.0, balance.start_flux[row])
        add_multiple(balance.source[row], -1.0, balance.start_source[row])
        for j in range(column.shape[1]):
            column[row, j] = 0.0
    factor = -step / balance.nudges[0, scalar_columns(balance)][steering]
    add_rates(balance, column, factor, balance.flux, balance.source)
    count = len(scalars.inertia)
    of_scalars = column[0, scalar_columns(balance)]
    for k in range(count):
        scalars.matrix.entries[entry(count, OWN, k, steering), 0] += of_scalars[k]
        of_scalars[k] = 0.0


@part_of(_PART)
def add_rates(balance: Balance, vector: Table, factor: float, flux: Table, source: Table) -> None:
    """Add a factor times the right side of the balance."""
    for row in range(len(vector)):
        if not balance.ring:
            vector[row, 0] += factor * (source[row, 0] - flux[row, 0])
        for i in range(balance.n):
            vector[row, i + 1] += factor * (flux[row, i] - flux[row, i + 1] + source[row, i + 1])
    add_multiple(vector[0, scalar_columns(balance)], factor, source[0, scalar_columns(balance)])


@part_of(_PART)
def reach_of_others(balance: Balance, row: int) -> float:
    """About how far this row would move in the stride, if each other changed by its own size."""
    rows = len(balance.start)
    columns = balance.n + 1
    entries = balance.matrix.entries
    pull = 0.0
    for other in range(rows):
        if other != row:
            size = largest_size(balance.start[other], columns)
            for neighbour in (LEFT, OWN, RIGHT):
                pull += size * largest_size(entries[entry(rows, neighbour, row, other)], columns)
    return pull / max(largest_size(entries[entry(rows, OWN, row, row)], columns), 1.0)


@part_of(_PART)
def factorise(balance: Balance) -> bool:
    """False if the stride outruns an instability."""
    if not blocks.factorise(balance.matrix):
        return False
    scalars = balance.scalars
    count = len(scalars.inertia)
    for number in range(len(scalars.steering)):
        lag = scalars.lags[rows_of(balance, number)]
        blocks.solve(balance.matrix, lag)
        for k in range(count):
            place = entry(count, OWN, k, scalars.steering[number])
            scalars.matrix.entries[place, 0] -= _pull_on_scalar(balance, k, lag)
    return blocks.factorise(scalars.matrix)


@part_of(_PART)
def solve(balance: Balance, vector: Table) -> None:
    """Replace a right side by its solution. The scalars are held at first, and then let go."""
    scalars = balance.scalars
    blocks.solve(balance.matrix, vector)
    of_scalars = vector[0, scalar_columns(balance)]
    for k in range(len(of_scalars)):
        scalars.remainder[k, 0] = of_scalars[k] - _pull_on_scalar(balance, k, vector)
    blocks.solve(scalars.matrix, scalars.remainder)
    for k in range(len(of_scalars)):
        of_scalars[k] = scalars.remainder[k, 0]
    for number in range(len(scalars.steering)):
        lag = scalars.lags[rows_of(balance, number)]
        change = of_scalars[scalars.steering[number]]
        for row in range(len(vector)):
            add_multiple(vector[row], -change, lag[row])


@kernel
def _pull_on_scalar(balance: Balance, k: int, vector: Table) -> float:
    """What its two cells add to its equation."""
    scalars = balance.scalars
    pull = 0.0
    for row in range(len(vector)):
        for side in range(2):
            pull += scalars.by_cells[k, 2 * row + side] * vector[row, scalars.columns[k, side]]
    return pull
