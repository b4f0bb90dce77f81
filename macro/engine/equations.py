"""The equations of one step of the continuum, and the passes in which they are solved.

With BDF2's effective step h, the unknown mass d that crosses a face, and a cell's density, obey

    η Δx / (κ h) · d_j = p_{j−1} − p_j + η Δx / κ · (v + s) u_upwind
    Δx u_i = Δx (past u_i + gain_i) − (all that leaves by the cell's two faces)

This is a `System` whose `weight` is η Δx / (κ h), and whose w is −1/ω = −a u. Newton's method takes
the pressures as they are. Growth and the walkers' speeds enter by their tangents, and the traits in
each cell and the shape of its density are held fixed. All these are renewed from the result, and
the step is solved again, for as long as that matters. So are the inner states.
"""

from chain_model.engine import bdf, newton
from chain_model.engine.boundaries import (
    add_loads,
    add_resistances,
    end_node,
    is_held,
    review_resistances,
)
from chain_model.engine.compiling.marks import kernel
from chain_model.engine.control import Control
from chain_model.engine.copying import copy_values
from chain_model.engine.outcomes import SOLVED, UNSETTLED
from chain_model.engine.system import System
from macro.engine import edges, growth, inflow, inner_states, parcels, through_faces, walkers
from macro.engine.state import (
    Contents,
    Edge,
    Medium,
    density_from_w,
    net_outflow,
    total,
    w_from_density,
)
from macro.engine.step_error import mass_of_tol
from macro.engine.terms import MediumTerms, goes_through_faces

_PASSES = 3
_PASSES_OF_A_FIXED_STEP = 8  # which cannot count what is left as an error
_PASSES_FOR_BORDERS = 3  # more, in which borders of traits and tails of queues find their cells
_PASSES_FOR_ENDS = 2  # more, for a load that resists, or for walkers who may have to wait
_MISPLACED = 0.01  # of a cell's mean mass: what may have the wrong traits, or go the wrong way
_CREDIBLE_CHANGE = 0.5  # of a density: growth is linearised at a predictor that changes it less


@kernel
def solve_step(
    medium: Medium, past: Contents, terms: MediumTerms, system: System, control: Control
) -> int:
    """Fill in the system's `moved` and `w`, and the medium's `new_u`. Gives an outcome.

    A step that is still UNSETTLED after the last pass has failed.
    """
    _predict_flows(medium, past, terms, system, control)
    outcome = _begin(medium, past, terms, system, control)
    if outcome != SOLVED:
        return outcome
    passes = _PASSES if control.adaptive else _PASSES_OF_A_FIXED_STEP
    if terms.parcels.acts or terms.walkers.brake:
        passes += _PASSES_FOR_BORDERS
    if terms.moving_grid.resists or terms.left_feed.doorway.acts:
        passes += _PASSES_FOR_ENDS

    for number in range(passes):
        is_first_pass = number == 0
        outcome = _linearise(medium, past, terms, system, control, is_first_pass)
        if outcome != SOLVED:
            break
        _set_up(medium, terms, system, control)
        if is_first_pass and control.adaptive and not control.last_step:
            newton.first_rates(system, terms.law, control.h, past.flow.rate)
        outcome = newton.solve(system, terms.law, control, control.newton_tolerance)
        if outcome == SOLVED:
            outcome = _review(medium, past, terms, system, control, number + 1 == passes)
        if outcome == SOLVED and is_first_pass and control.adaptive and _is_long(medium, terms):
            outcome = UNSETTLED  # it had the old shapes, and is solved again with the new
        if outcome != UNSETTLED:
            break
        copy_values(medium.about_u, medium.new_u, len(medium.new_u))
    return outcome


@kernel
def _predict_flows(
    medium: Medium, past: Contents, terms: MediumTerms, system: System, control: Control
) -> None:
    """The first guess of the mass that crosses each face."""
    bdf.predict_moves(past.flow, system, control)
    _send_back(medium.left, past.beyond_left, past, system, control)
    _send_back(medium.right, past.beyond_right, past, system, control)
    for feed in (terms.left_feed, terms.right_feed):
        if feed.acts:
            inflow.hold_face(feed, past, system, control)


@kernel
def _send_back(edge: Edge, beyond: float, past: Contents, system: System, control: Control) -> None:
    """No mass crosses a held end, except that what lies beyond it comes back."""
    if is_held(system, edge.boundary):
        j = end_node(edge.boundary, system.n)
        passed = edge.boundary.outwards * beyond + edge.overhang * edge.u  # both to the right
        system.moved[j] = -passed - control.memory * past.flow.change[j]


@kernel
def _begin(
    medium: Medium, past: Contents, terms: MediumTerms, system: System, control: Control
) -> int:
    """What the first pass starts from: the predictor's traits, and the loads at the edges."""
    if terms.through_faces.acts or terms.growth.acts:
        copy_values(medium.about_u, past.u, len(past.u))
    if terms.parcels.acts:
        parcels.carry_marks(terms.parcels, control)
        _find_traits(medium, past, terms, system, control)
    outcome = SOLVED
    if terms.moving_grid.bears_loads:
        outcome = edges.load_edges(terms.moving_grid, medium, terms.law, system)
    if terms.moving_grid.resists and outcome == SOLVED:
        outcome = edges.begin_resistances(medium, past, system, control)
    if terms.growth.acts and control.adaptive and not control.last_step:
        growth.begin(terms.growth, medium, past, terms.law, control)
    return outcome


@kernel
def _find_traits(
    medium: Medium, past: Contents, terms: MediumTerms, system: System, control: Control
) -> float:
    """The traits in each cell, for the present `moved`. Gives the mass that had other ones."""
    misplaced = parcels.fill_cells(terms.parcels, medium, past, terms.law, system, control)
    if len(terms.inner.in_cells):
        inner_states.show_to_other_terms(terms.inner, terms.parcels, medium)
    rates = terms.growth.rates
    if rates.mixture.acts:
        parcels.mix_kinds(terms.parcels, medium, rates.kind, rates.mixture, at_faces=False)
    if terms.walkers.mixture.acts:
        kind = terms.drift.function.kind
        parcels.mix_kinds(terms.parcels, medium, kind, terms.walkers.mixture, at_faces=True)
    return misplaced


@kernel
def _linearise(
    medium: Medium,
    past: Contents,
    terms: MediumTerms,
    system: System,
    control: Control,
    is_first_pass: bool,
) -> int:
    """Take the tangents of growth, of the pressure and of transport, at `about_u`.

    The first pass does so at the past density, and then at the predictor where that is safe.
    """
    if terms.growth.acts:
        growth.linearise(terms.growth, medium, terms.law, control)
    _find_densities(medium, past, terms, system, control)
    _choose_first_tangents(medium, past, terms.law.reach, system, control, is_first_pass)
    goes_through = goes_through_faces(medium, terms)
    outcome = SOLVED
    if goes_through:
        outcome = _find_velocities(medium, terms, control)
        through_faces.measure_step(terms.through_faces, medium, control)

    has_predictor = is_first_pass and control.last_step > 0
    if has_predictor and (goes_through or terms.growth.acts) and not _is_long(medium, terms):
        _move_to_predictor(medium, past, goes_through)
        if terms.growth.acts:
            growth.linearise(terms.growth, medium, terms.law, control)
            _find_densities(medium, past, terms, system, control)
        if terms.walkers.acts:
            outcome = _find_velocities(medium, terms, control)
    return outcome


@kernel
def _is_long(medium: Medium, terms: MediumTerms) -> bool:
    """Whether the step is too long for predicted shapes of the density to be stable."""
    return goes_through_faces(medium, terms) and terms.through_faces.passes_half_a_cell


@kernel
def _move_to_predictor(medium: Medium, past: Contents, everywhere: bool) -> None:
    for i in range(medium.n):
        is_credible = abs(medium.new_u[i] - past.u[i]) < _CREDIBLE_CHANGE * past.u[i]
        medium.about_u[i] = medium.new_u[i] if everywhere or is_credible else past.u[i]


@kernel
def _find_densities(
    medium: Medium, past: Contents, terms: MediumTerms, system: System, control: Control
) -> None:
    """Each cell's balance of mass gives its `new_u`, for the present `moved`."""
    if terms.growth.acts:
        growth.find_densities(terms.growth, medium, past, system, control)
        return
    dx = medium.mesh.next_dx
    squeeze = medium.mesh.dx / dx
    memory = control.memory
    for i in range(medium.n):
        medium.new_u[i] = past.u[i] * squeeze - net_outflow(past, system.moved, memory, i) / dx


@kernel
def _choose_first_tangents(
    medium: Medium,
    past: Contents,
    reach: float,
    system: System,
    control: Control,
    is_first_pass: bool,
) -> None:
    """Where Newton's method linearises the pressure first. A later pass starts from the last."""
    work = system.newton
    change = past.flow.change
    has_sizes = medium.has_sizes  # numbers that are read before a loop let it be vectorised
    dx = medium.mesh.next_dx
    ratio = control.ratio
    for i in range(medium.n):
        size = medium.size[i] if has_sizes else 1.0
        if is_first_pass:
            last_change = (change[i + 1] - change[i]) / dx * size
            work.about[i], work.overlap[i] = newton.first_tangent(
                -past.u[i] * size, -medium.new_u[i] * size, last_change, ratio, reach
            )
        else:
            work.about[i] = -medium.about_u[i] * size
            work.overlap[i] = 0.0


@kernel
def _find_velocities(medium: Medium, terms: MediumTerms, control: Control) -> int:
    """The velocity through each face is v + s, less that of the face itself."""
    outcome = SOLVED
    if terms.walkers.acts:
        outcome = walkers.find_speeds(terms.walkers, medium, terms.parcels.faces.speed, control)
    through_faces.find_velocities(terms.through_faces, terms.drift, terms.parcels, medium, control)
    return outcome


@kernel
def _set_up(medium: Medium, terms: MediumTerms, system: System, control: Control) -> None:
    """Write the equations into the system, term by term."""
    _fill_links(medium, terms, system)
    _fill_weights(medium, terms, system, control)
    _clear_transport(system)
    friction = medium.mesh.next_dx / terms.diffusivity  # of a unit of flux, over one cell
    velocity = terms.through_faces.velocity
    if goes_through_faces(medium, terms):
        through_faces.add_upwind_fluxes(terms.through_faces, medium, friction, system)
    if terms.moving_grid.acts:
        edges.add_fluxes(medium, velocity, friction, system)
    if terms.walkers.brake:
        walkers.add_braking(terms.walkers, medium, velocity, friction, system)
    if terms.left_feed.doorway.acts:
        inflow.add_supply(terms.left_feed, medium, friction, system)
    if terms.parcels.acts:
        parcels.apply_traits(terms.parcels, medium, system)
    if terms.moving_grid.acts:
        add_loads(medium.left.boundary, medium.right.boundary, system)
        edges.add_tail_loads(medium, system)
    if system.is_pushed:  # else these are one array
        copy_values(system.diagonal, system.weight, len(system.weight))
    if terms.moving_grid.resists:
        add_resistances(medium.left.boundary, medium.right.boundary, system, control)


@kernel
def _fill_links(medium: Medium, terms: MediumTerms, system: System) -> None:
    """A cell's `length` is the mass that must leave it for its w to rise by 1: that is Δx / a.

    Growth makes a cell fill as a shorter or a longer one would.
    """
    w_from_density(medium, system.w)
    dx = medium.mesh.next_dx
    for i in range(medium.n):
        system.length[i] = dx
    if terms.growth.acts:
        for i in range(medium.n):
            system.length[i] *= 1 - terms.growth.slope[i]
    if medium.has_sizes:
        for i in range(medium.n):
            system.length[i] /= medium.size[i]


@kernel
def _fill_weights(medium: Medium, terms: MediumTerms, system: System, control: Control) -> None:
    """An end is half a cell from the next centre, and a ring's two ends share one face."""
    weight = medium.mesh.next_dx / (terms.diffusivity * control.effective_step)
    for j in range(medium.n + 1):
        system.weight[j] = weight
    system.weight[0] = weight / 2
    system.weight[medium.n] = weight / 2


@kernel
def _clear_transport(system: System) -> None:
    if system.is_carried:
        for i in range(system.n):
            system.to_left[i] = 0.0
            system.to_right[i] = 0.0
    if system.is_pushed:
        for j in range(system.n + 1):
            system.push[j] = 0.0


@kernel
def _review(
    medium: Medium,
    past: Contents,
    terms: MediumTerms,
    system: System,
    control: Control,
    is_last_pass: bool,
) -> int:
    """Read the solution. UNSETTLED if it does not fit the traits or tangents that were assumed.

    In the last pass of an adaptive step, what does not fit only adds to the error.
    """
    if medium.keeps_pressure:
        copy_values(medium.pressure, system.force, len(system.force))
    misplaced = 0.0
    if terms.parcels.acts:
        _find_densities(medium, past, terms, system, control)
    of_states = SOLVED
    if terms.inner.states.count:
        parcels.find_labels(terms.parcels, medium, past, system, control)
        of_states = inner_states.correct(
            terms.inner, terms.parcels, medium, system, control, is_last_pass
        )
        if of_states not in (SOLVED, UNSETTLED):
            return of_states
    if terms.parcels.acts:
        misplaced = _renew_traits(medium, past, terms, system, control)
    else:
        density_from_w(medium, system.w)
    if terms.walkers.brake:
        misplaced += walkers.missed_flux(terms.walkers, medium, control)

    of_ends = _review_ends(medium, past, terms, system, control, is_last_pass)
    if of_ends != SOLVED:
        return of_ends
    if terms.growth.acts:
        outcome = growth.review(terms.growth, medium, terms.law, control, is_last_pass)
        if outcome != SOLVED:
            return outcome
    if of_states == UNSETTLED:
        return UNSETTLED
    mean_mass = abs(total(medium.new_u)) * medium.mesh.next_dx / medium.n
    if misplaced <= _MISPLACED * mean_mass:
        return SOLVED
    if is_last_pass and control.adaptive:
        control.added_error += misplaced
        return SOLVED
    return UNSETTLED


@kernel
def _review_ends(
    medium: Medium,
    past: Contents,
    terms: MediumTerms,
    system: System,
    control: Control,
    is_last_pass: bool,
) -> int:
    outcome = SOLVED
    if terms.moving_grid.resists:
        left = medium.left.boundary
        right = medium.right.boundary
        mass = mass_of_tol(medium, terms)
        outcome = review_resistances(left, right, system, control, mass, is_last_pass)
    feed = terms.left_feed
    if feed.doorway.acts and inflow.revise(feed, medium, past, system, control):
        return UNSETTLED if outcome == SOLVED else outcome
    return outcome


@kernel
def _renew_traits(
    medium: Medium, past: Contents, terms: MediumTerms, system: System, control: Control
) -> float:
    """Find the traits that the solved flows leave. Gives the misplaced mass.

    The cells then have other sizes. Each keeps its stiffness over its length, which is what the
    estimate of the error needs.
    """
    misplaced = _find_traits(medium, past, terms, system, control)
    for i in range(medium.n):
        system.stiffness[i] /= system.length[i]
    _fill_links(medium, terms, system)  # this changes the lengths
    for i in range(medium.n):
        system.stiffness[i] *= system.length[i]
    return misplaced
