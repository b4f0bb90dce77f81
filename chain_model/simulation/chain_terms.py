"""A problem's terms, as the chain's implicit step takes them."""

import math

import numpy as np

from chain_model.arrays import EPS, NO_VALUES
from chain_model.engine import TRIGGER, Drift, Rates, absent, history_in
from chain_model.engine.boundaries import is_loaded
from chain_model.engine.chain.bounds import Principles
from chain_model.engine.chain.clocks import Clocks
from chain_model.engine.chain.drift_term import DriftTerm
from chain_model.engine.chain.events.cycles import Cycles
from chain_model.engine.chain.events.entries import Entrance
from chain_model.engine.chain.events.record import Events
from chain_model.engine.chain.growth import LinkGrowth
from chain_model.engine.chain.inner_states import InnerStates
from chain_model.engine.chain.jumps import Jumps
from chain_model.engine.chain.state import DIVISION_CHANCE, HAZARD, TURNOVER, ChainArrays
from chain_model.engine.chain.terms import ChainTerms
from chain_model.engine.chain.zones import Zones
from chain_model.engine.randomness import Generator, generator_of
from chain_model.engine.trait_rows import FIRST_STATE
from chain_model.problem import Problem
from chain_model.simulation.balance import Accounts
from chain_model.simulation.colony import Colony
from chain_model.simulation.newcomers import make_entrance
from chain_model.simulation.shared_terms import engine_axis, engine_drift, engine_rates
from chain_model.simulation.state_terms import engine_cycles, engine_states
from chain_model.simulation.survey import Survey
from chain_model.simulation.variety import Variety

_DRIFT_PASSES = 3
_DRIFT_PASSES_OF_A_FIXED_STEP = 12  # which cannot count what is left as an error
_PASSES_FOR_JUMPS = 5  # more, in which particles find their sides
_JUMP_GAIN = 5.0  # an error in the time of passing a jump stays, and the estimate misses some
_GAIN_OF_A_RATE_JUMP, _GAIN_OF_EXITS = 4.0, 1.5  # as the audit has found them
_GAIN_OF_A_NARROW_ZONE = 3.0  # as the audit has found it
_GAIN_OF_A_SWING = 0.1  # the errors of a swing in time and of its return cancel but for this share
_RAMP = 0.02  # of tol: half the width over which a jump is spread
_TOL_OF_A_FIXED_STEP = 1e-8  # for that width
_FADING_IF_LINKS_OPEN = 0.005  # of t_end; a run of 30 frames allows no more
_LEAST_LOG = 4096  # events that the loop can note before it returns

_NO_DRIFT = absent(DriftTerm)
_NO_DRIFT.passes = 1  # Newton's method still runs once
_NO_JUMPS = absent(Jumps)
_NO_ZONES = absent(Zones)
_NO_GROWTH = absent(LinkGrowth)
_NO_CLOCKS = absent(Clocks)
_NO_STATES = absent(InnerStates)
_NO_CYCLES = absent(Cycles)
_NO_GENERATOR = absent(Generator)
_NO_EVENTS = absent(Events)
_NO_ENTRANCE = absent(Entrance)


def has_events(problem: Problem, is_fed: bool) -> bool:
    return problem.resolved.has_births or problem.resolved.ends.lets_out or is_fed


def have_own_ways(problem: Problem, variety: Variety) -> bool:
    """Whether two particles at one place may be driven at different speeds."""
    return variety.speeds_differ or problem.resolved.drift.differs_by_particle


def longest_fading(problem: Problem, variety: Variety) -> float:
    """Errors fade only while links are in contact, and rates, sizes or speeds can open them."""
    swells = problem.resolved.turns_over or "size" in problem.resolved.traits.changing
    may_open = swells or have_own_ways(problem, variety)
    return _FADING_IF_LINKS_OPEN * problem.t_end if may_open else math.inf


def make_terms(
    problem: Problem,
    chain: ChainArrays,
    *,
    first_length: float,
    variety: Variety,
    survey: Survey,
    accounts: Accounts,
    colony: Colony,
) -> ChainTerms:
    resolved = problem.resolved
    principles = _principles(problem, variety, accounts)
    may_crush = variety.has_stiffness and not principles.may_pass
    smooth = resolved.turns_over and problem.turnover == "smooth"
    growth = _growth(problem, chain) if smooth else _NO_GROWTH
    drift = _drift_term(problem, accounts.origin, len(chain.place), first_length, survey)
    rates = engine_rates(problem, accounts.origin, accounts.ledger, chain.size, chain.stiffness)
    generator = generator_of(colony.rng) if resolved.random else _NO_GENERATOR
    inner = _NO_STATES
    cycles = _NO_CYCLES
    if resolved.cells_change:
        inner = _inner_states(problem, chain, accounts.origin, drift.function, rates, generator)
        cycles = engine_cycles(problem, inner.states, accounts.ledger)
    entrances = [_NO_ENTRANCE, _NO_ENTRANCE]
    if is_fed := accounts.is_fed:
        entrances = [make_entrance(problem, accounts.origin, end) for end in accounts.boundaries]
    events = _NO_EVENTS
    if has_events(problem, is_fed):
        events = _events(len(chain.place), colony, generator, is_fed)
    return ChainTerms(
        diffusivity=problem.diffusivity,
        first_length=first_length,
        error_gain=_gain_of_events(problem) * _gain_of_detail(problem, survey, first_length),
        law=resolved.law.for_engine_with_core() if may_crush else resolved.law.for_engine(),
        principles=principles,
        drift=drift,
        zones=_zones(problem, accounts.origin, survey),
        ends_act=accounts.ends_are_driven or any(end.stops for end in resolved.ends),
        left=accounts.left,
        right=accounts.right,
        ends_resist=accounts.left.resistance.acts or accounts.right.resistance.acts,
        is_fed=is_fed,
        left_entrance=entrances[0],
        right_entrance=entrances[1],
        rates=rates,
        growth=growth,
        clocks=_clocks(chain) if resolved.turns_over and not smooth else _NO_CLOCKS,
        inner=inner,
        cycles=cycles,
        events=events,
        new_rest=growth.new_rest if smooth else chain.rest,
    )


def _gain_of_detail(problem: Problem, survey: Survey, length: float) -> float:
    """The survey's tracers step over a narrow zone, and miss how it magnifies errors."""
    has_narrow_zone = survey.has_narrow_zone(length)
    gain = _GAIN_OF_A_NARROW_ZONE if has_narrow_zone and problem.resolved.drift.acts else 1.0
    return gain * (1 + _GAIN_OF_A_SWING * survey.swings)


def _gain_of_events(problem: Problem) -> float:
    """An error in a position shifts the time at which a jump or an exit is met, and so grows."""
    if problem.resolved.turns_over and problem.turnover == "random":
        return 1.0  # chance moves these times by far more
    if problem.resolved.rate_may_jump_in("x") or problem.resolved.cycles.conditions:
        return _GAIN_OF_A_RATE_JUMP
    return _GAIN_OF_EXITS if problem.resolved.ends.lets_out else 1.0


def _principles(problem: Problem, variety: Variety, accounts: Accounts) -> Principles:
    left_driven, right_driven = (
        is_loaded(boundary)
        or boundary.speed_formula.acts
        or (boundary.end.is_closed and variety.has_speeds)
        for boundary in (accounts.left, accounts.right)
    )
    own_ways = have_own_ways(problem, variety)
    swells = problem.resolved.turns_over and problem.turnover == "smooth"
    keeps_contact = not (swells or own_ways or "size" in problem.resolved.traits.changing)
    return Principles(
        keeps_contact=keeps_contact,
        keeps_least=keeps_contact and variety.equally_stiff,
        may_pass=own_ways or (variety.equally_stiff and (left_driven or right_driven)),
        left_driven=left_driven,
        right_driven=right_driven,
        drifts=problem.resolved.drift.acts,
    )


def _drift_term(
    problem: Problem, origin: float, particles: int, length: float, survey: Survey
) -> DriftTerm:
    drift = engine_drift(problem, origin, particles)
    if not drift.acts:
        return _NO_DRIFT
    passes = _DRIFT_PASSES if problem.method == "adaptive" else _DRIFT_PASSES_OF_A_FIXED_STEP
    jumps = _jumps(problem, drift, particles, length, survey)
    return DriftTerm(
        acts=True,
        function=drift,
        length=length,
        threshold=problem.threshold,
        passes=passes + _PASSES_FOR_JUMPS if jumps.acts else passes,
        gains=_JUMP_GAIN * survey.gains if jumps.acts else survey.gains,
        t_end=problem.t_end,
        jumps=jumps,
        has_unknown_jumps=survey.has_unknown_jumps,
        has_jam=survey.jam_density < math.inf,
        jam_omega=problem.threshold / survey.jam_density,
        velocity=np.empty(particles),
        slope=np.empty(particles),
        about_moved=np.empty(particles),
        omega_slope=np.empty(particles) if drift.uses_density else NO_VALUES,
        about_omega=np.empty(particles) if drift.uses_density else NO_VALUES,
        found=np.empty(particles),
    )


def _jumps(problem: Problem, drift: Drift, particles: int, length: float, survey: Survey) -> Jumps:
    if not len(survey.jumps):
        return _NO_JUMPS
    tol = _TOL_OF_A_FIXED_STEP if problem.dt else problem.tol
    resolvable = 1e3 * EPS * (float(np.abs(survey.jumps).max()) + length)
    columns = particles if drift.uses_kind or drift.uses_density else 1
    return Jumps(
        acts=True,
        places=survey.jumps - drift.axis.origin,
        period=drift.axis.period,
        half_width=max(_RAMP * tol * length, resolvable),
        before=np.empty((len(survey.jumps), columns)),
        after=np.empty((len(survey.jumps), columns)),
        kink=np.zeros(particles),
        kink_felt=np.zeros(particles),
        sensitivity=np.empty(particles),
        is_caught=np.zeros(particles, np.int64),
        on_ramp=np.zeros(particles, np.int64),
    )


def _zones(problem: Problem, origin: float, survey: Survey) -> Zones:
    starts, ends = survey.zones
    if not len(starts):
        return _NO_ZONES
    drift = problem.resolved.drift
    if drift.period:
        starts = np.append(starts, starts + drift.period)
        ends = np.append(ends, ends + drift.period)
    return Zones(
        acts=True,
        starts=starts - origin,
        earliest_end=np.minimum.accumulate(ends[::-1])[::-1] - origin,
        narrowest=float((ends - starts).min()),
        first_turn=drift.start - origin,
        period=drift.period,
    )


def _growth(problem: Problem, chain: ChainArrays) -> LinkGrowth:
    return LinkGrowth(
        acts=True,
        radius=problem.radius,
        scatter=problem.division_noise,
        may_chatter=problem.resolved.rate_may_jump_in("p", "rho"),
        log_rest=history_in(chain.links[TURNOVER:]),
        division_rest=chain.links[TRIGGER],
        new_rest=np.empty(len(chain.rest)),
        swelling=np.empty(len(chain.rest)),
        about_omega=np.empty(len(chain.rest)),
        correction=np.empty(len(chain.rest)),
        error=np.empty(len(chain.rest)),
    )


def _clocks(chain: ChainArrays) -> Clocks:
    return Clocks(
        acts=True,
        division_chance=chain.links[DIVISION_CHANCE],
        hazard=chain.links[HAZARD],
        clock=chain.links[TRIGGER],
    )


def _inner_states(
    problem: Problem,
    chain: ChainArrays,
    origin: float,
    drift: Drift,
    rates: Rates,
    generator: Generator,
) -> InnerStates:
    return InnerStates(
        acts=True,
        states=engine_states(problem, chain.n, chain.traits, chain.pasts),
        has_noise=bool(problem.resolved.kinetics.noise),
        generator=generator,
        threshold=problem.threshold,
        axis=engine_axis(problem, origin),
        for_drift=drift.states,
        for_rates=rates.states,
        old_omega=np.empty(len(chain.omega)),
        old_traits=np.empty((FIRST_STATE, len(chain.place))),
    )


def _events(particles: int, colony: Colony, generator: Generator, is_fed: bool) -> Events:
    log_room = _LEAST_LOG + 2 * particles
    return Events(
        acts=True,
        keeps_last=is_fed,
        rounding=colony.rounding,
        next_id=colony.next_id,
        fate=np.empty(particles, np.int64),
        time=np.empty(particles),
        logged_time=np.empty(log_room),
        logged_id=np.empty(log_room, np.int64),
        logged_parent=np.empty(log_room, np.int64),
        logged_length=np.empty(log_room),
        logged_mothers_length=np.empty(log_room),
        left_link=np.empty(particles, np.int64),
        right_link=np.empty(particles, np.int64),
        waiting=np.empty(particles, np.int64),
        generator=generator,
    )
