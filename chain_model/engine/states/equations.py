"""The linear equations for a correction of the displacements d and the states c together.

With BDF2's effective step h, they are the tangents of

    the forces   weight_j (d_j − h v_j − h s_j) = p_j − p_{j+1}
    a state      c = base + h K
    a solute     c gap = base + h (K gap + J_{j−1} − J_j),    J_j = D (c_j − c_{j+1}) / distance

The first holds already, as Newton's method has solved it for the states so far. How J depends on
the gaps is left out. That only slows the convergence, and what one cell loses another still gains.
"""

from chain_model.arrays import Array, Table
from chain_model.engine import trait_rows
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.control import Control
from chain_model.engine.rates import CRUSHED_OMEGA
from chain_model.engine.states import formulas
from chain_model.engine.states.blocks import LEFT, OWN, RIGHT, entry, factorise
from chain_model.engine.states.state import States
from chain_model.engine.system import System

_PART = "the equations of the states"
_FORCES = 0  # the number of that equation, and of the displacement among the unknowns


@part_of(_PART)
def find_rates(states: States, k: int, rates: Array) -> None:
    """Fill in the rate of change of state k's content, from the values of its kinetics."""
    n = states.n
    kinetics = states.formulas.values[formulas.FIRST_KINETICS + k]
    if not states.is_solute[k]:
        for j in range(n + 1):
            rates[j] = kinetics[j]
        return
    value = states.iterate[k]
    flux = states.flux
    _fill_conductances(states, k, flux)
    for j in range(1, n):
        flux[j] *= value[j] - value[j + 1]
    flux[n] *= value[n] - value[1]
    flux[0] = flux[n]
    for j in range(1, n + 1):
        rates[j] = kinetics[j] * states.gap[j] + (flux[j - 1] - flux[j])
    rates[0] = 0.0


@kernel
def _fill_conductances(states: States, k: int, conductance: Array) -> None:
    """From each cell to the next. None passes the ends of a line."""
    n = states.n
    gap = states.gap
    twice_diffusion = 2 * states.diffusion[k]
    for j in range(1, n):
        conductance[j] = twice_diffusion / (gap[j] + gap[j + 1])
    conductance[n] = twice_diffusion / (gap[n] + gap[1]) if states.ring else 0.0
    conductance[0] = conductance[n]


@part_of(_PART)
def fill_residual(states: States, control: Control) -> None:
    """Put the right side of each equation, less its left side, into the `correction`."""
    columns = states.n + 1
    h = control.effective_step
    for j in range(columns):
        states.correction[_FORCES, j] = 0.0
    for k in range(states.count):
        residual = states.correction[1 + k]
        value = states.iterate[k]
        find_rates(states, k, residual)
        if states.is_solute[k]:
            for j in range(1, columns):
                residual[j] = states.base[k, j] + h * residual[j] - value[j] * states.gap[j]
            residual[0] = value[1] - value[0]
        else:
            for j in range(columns):
                residual[j] = states.base[k, j] + h * residual[j] - value[j]


@part_of(_PART)
def linearise(states: States, system: System, control: Control) -> bool:
    """Fill in the matrix from the formulas' slopes, and factorise it. False if it is unstable.

    The `system` has the cells as its links, and their ω as its w.
    """
    blocks = states.blocks
    blocks.last = states.n
    for row in range(len(blocks.entries)):
        for j in range(states.n + 1):
            blocks.entries[row, j] = 0.0
    _find_responses(states, system, control)
    _add_forces(states, system, control)
    for k in range(states.count):
        if states.is_solute[k]:
            _add_solute(states, k, control)
        else:
            _add_state(states, k, control)
    return factorise(blocks)


@kernel
def _slope(states: States, number: int, row: int, j: int) -> float:
    """Of a formula by an input."""
    slope_row = states.formulas.slope_row[number, row]
    return 0.0 if slope_row == formulas.NO_SLOPE else states.formulas.slopes[slope_row, j]


@kernel
def _relative_slope(states: States, trait: int, row: int, j: int) -> float:
    return _slope(states, trait, row, j) / states.traits[trait, j]


@part_of(_PART)
def _find_responses(states: States, system: System, control: Control) -> None:
    """How each cell's pressure and density answer its gap and its states.

    A cell that swells, by its size or by growth, is squeezed as if its gap had shrunk. There is one
    more column, for the cell ahead of the last.
    """
    n = states.n
    density = states.formulas.program.inputs[formulas.RHO]
    of_pressure = states.pressure_response
    of_density = states.density_response
    for i in range(n):
        omega = max(system.w[i], CRUSHED_OMEGA)
        of_pressure[0, i + 1] = -system.stiffness[i] / system.length[i]
        of_density[0, i + 1] = -density[i + 1] / (omega * system.length[i])

    growing_time = control.effective_step if states.swells else 0.0
    for k in range(states.count):
        row = formulas.FIRST_STATE + k
        for j in range(1, n + 1):
            enlarging = _relative_slope(states, trait_rows.SIZE, row, j)
            stiffening = _relative_slope(states, trait_rows.STIFFNESS, row, j)
            net_rate = _slope(states, formulas.DIVISION, row, j)
            net_rate -= _slope(states, formulas.DEATH, row, j)
            as_gap = -states.gap[j] * (enlarging + growing_time * net_rate)
            of_pressure[1 + k, j] = of_pressure[0, j] * as_gap + system.force[j - 1] * stiffening
            of_density[1 + k, j] = of_density[0, j] * as_gap - density[j] * enlarging

    for response in (of_pressure, of_density):
        for row in range(len(response)):
            response[row, 0] = 0.0
            response[row, n + 1] = response[row, 1] if states.ring else 0.0


@part_of(_PART)
def _add_response(
    states: States, equation: int, factor: Array, response: Table, whose: int, columns: int
) -> None:
    """Add a `factor` times the response of each particle's OWN cell, or of that on its RIGHT."""
    blocks = states.blocks
    ahead = whose - OWN
    at_right_end = blocks.entries[entry(blocks.size, whose, equation, _FORCES)]
    at_left_end = blocks.entries[entry(blocks.size, whose - 1, equation, _FORCES)]
    for j in range(columns):
        at_right_end[j] += factor[j] * response[0, j + ahead]
        at_left_end[j] -= factor[j] * response[0, j + ahead]
    for unknown in range(1, len(response)):
        entries = blocks.entries[entry(blocks.size, whose, equation, unknown)]
        for j in range(columns):
            entries[j] += factor[j] * response[unknown, j + ahead]


@part_of(_PART)
def _add_formula(states: States, equation: int, number: int) -> None:
    """Add the `factor` times the tangent of a formula."""
    blocks = states.blocks
    columns = states.n + 1
    slope_rows = states.formulas.slope_row[number]
    term = states.formulas.unnudged
    for row in range(len(slope_rows)):
        if slope_rows[row] == formulas.NO_SLOPE:
            continue
        for j in range(columns):
            term[j] = states.factor[j] * states.formulas.slopes[slope_rows[row], j]
        if row == formulas.RHO_AHEAD:
            _add_response(states, equation, term, states.density_response, RIGHT, columns)
        elif row < formulas.FIRST_STATE:
            response = states.density_response if row == formulas.RHO else states.pressure_response
            _add_response(states, equation, term, response, OWN, columns)
            _add_response(states, equation, term, response, RIGHT, 1)  # the first has no own cell
        elif row < formulas.FIRST_STATE + states.count:
            entries = blocks.entries[
                entry(blocks.size, OWN, equation, 1 + row - formulas.FIRST_STATE)
            ]
            for j in range(columns):
                entries[j] += term[j]
        else:
            _add_neighbours(states, equation, term, row)


@kernel
def _add_neighbours(states: States, equation: int, term: Array, row: int) -> None:
    blocks = states.blocks
    neighbours = states.formulas.neighbours
    which = row - neighbours[0, formulas.NEIGHBOUR_ROW]
    unknown = 1 + neighbours[which, formulas.NEIGHBOUR_STATE]
    way = neighbours[which, formulas.NEIGHBOUR_WAY]
    for j in range(states.n + 1):
        of_left, of_right = formulas.shares_of_neighbours(way, j, states.n, states.ring)
        blocks.entries[entry(blocks.size, LEFT, equation, unknown), j] += term[j] * of_left
        blocks.entries[entry(blocks.size, RIGHT, equation, unknown), j] += term[j] * of_right
        blocks.entries[entry(blocks.size, OWN, equation, unknown), j] += term[j] * (
            1 - of_left - of_right
        )


@part_of(_PART)
def _add_forces(states: States, system: System, control: Control) -> None:
    blocks = states.blocks
    n = states.n
    factor = states.factor
    own = blocks.entries[entry(blocks.size, OWN, _FORCES, _FORCES)]
    for j in range(n + 1):
        own[j] = system.diagonal[j]
        factor[j] = -1.0
    _add_response(states, _FORCES, factor, states.pressure_response, OWN, n + 1)
    for j in range(n + 1):
        factor[j] = 1.0
    _add_response(states, _FORCES, factor, states.pressure_response, RIGHT, n + 1)

    for j in range(n + 1):
        factor[j] = -control.effective_step * system.weight[j]
    if states.ring:  # its two end entries share one particle
        own[n] += system.diagonal[0]
        factor[n] += factor[0]
    _add_formula(states, _FORCES, formulas.DRIFT)
    _add_formula(states, _FORCES, trait_rows.SPEED)
    if formulas.has_formula(states.formulas, trait_rows.DRAG):
        _add_drag(states, system)

    if system.left_held:
        _clear_equation(states, _FORCES, 0)
    if system.right_held:
        _clear_equation(states, _FORCES, n)


@kernel
def _add_drag(states: States, system: System) -> None:
    """A particle's net force is borne by the drag of its two cells, about half by each."""
    blocks = states.blocks
    n = states.n
    last_with_two_cells = n if states.ring else n - 1
    for j in range(1, last_with_two_cells + 1):
        ahead = j % n + 1
        half_force = (system.force[j - 1] - system.force[ahead - 1]) / 2
        for k in range(states.count):
            row = formulas.FIRST_STATE + k
            for whose, cell in ((OWN, j), (RIGHT, ahead)):
                rise = _relative_slope(states, trait_rows.DRAG, row, cell)
                blocks.entries[entry(blocks.size, whose, _FORCES, 1 + k), j] += half_force * rise


@part_of(_PART)
def _clear_equation(states: States, equation: int, j: int) -> None:
    """Leave only that the unknown of this number is the right-hand side."""
    blocks = states.blocks
    for neighbour in (LEFT, OWN, RIGHT):
        for unknown in range(states.blocks.size):
            blocks.entries[entry(blocks.size, neighbour, equation, unknown), j] = 0.0
    blocks.entries[entry(blocks.size, OWN, equation, equation), j] = 1.0


@kernel
def _add_state(states: States, k: int, control: Control) -> None:
    blocks = states.blocks
    own = blocks.entries[entry(blocks.size, OWN, 1 + k, 1 + k)]
    for j in range(states.n + 1):
        own[j] = 1.0
        states.factor[j] = -control.effective_step
    _add_formula(states, 1 + k, formulas.FIRST_KINETICS + k)


@part_of(_PART)
def _add_solute(states: States, k: int, control: Control) -> None:
    blocks = states.blocks
    h = control.effective_step
    equation = 1 + k
    value = states.iterate[k]
    kinetics = states.formulas.values[formulas.FIRST_KINETICS + k]
    conductance = states.flux
    _fill_conductances(states, k, conductance)
    left = blocks.entries[entry(blocks.size, LEFT, equation, equation)]
    own = blocks.entries[entry(blocks.size, OWN, equation, equation)]
    right = blocks.entries[entry(blocks.size, RIGHT, equation, equation)]
    for j in range(1, states.n + 1):
        left[j] = -h * conductance[j - 1]
        right[j] = -h * conductance[j]
        own[j] = states.gap[j] - left[j] - right[j]
        states.factor[j] = -h * states.gap[j]
    at_left_end = blocks.entries[entry(blocks.size, LEFT, equation, _FORCES)]
    at_right_end = blocks.entries[entry(blocks.size, OWN, equation, _FORCES)]
    for j in range(1, states.n + 1):
        at_right_end[j] = value[j] - h * kinetics[j]
        at_left_end[j] = -at_right_end[j]
    _add_formula(states, equation, formulas.FIRST_KINETICS + k)

    _clear_equation(states, equation, 0)  # the first particle shows the solute of its one link
    right[0] = -1.0
