"""A chain on its way through the frames. `integrate` and the Mesa model both drive it."""

from functools import cached_property, partial

from chain_model import limits
from chain_model.arrays import Array, Progress
from chain_model.engine import PLACE, TRIGGER, Loop, outcomes
from chain_model.engine.boundaries import needs_cells
from chain_model.engine.chain.state import ChainArrays
from chain_model.errors import InputError, SolverError
from chain_model.problem import Problem, check_recorded, seeds
from chain_model.simulation import noise, paper_scheme
from chain_model.simulation.balance import Accounts
from chain_model.simulation.chain_strides import chain_may_stride, chain_strides
from chain_model.simulation.chain_terms import have_own_ways, longest_fading, make_terms
from chain_model.simulation.colony import Colony
from chain_model.simulation.failures import causes
from chain_model.simulation.implicit import ImplicitLoop, arrays_for
from chain_model.simulation.results import ChainRun, Change
from chain_model.simulation.state import Chain, Frame, initial_chain
from chain_model.simulation.stepping import Stepping
from chain_model.simulation.striding import StridesFirst
from chain_model.simulation.survey import Survey, survey
from chain_model.simulation.variety import variety_of


def seeded(problem: Problem) -> Problem:
    """The problem with a new seed, if its run needs one and it has none."""
    unseeded = problem.resolved.random and problem.rng is None
    return problem.replace(rng=seeds.new_seed()) if unseeded else problem


def fixed_step(problem: Problem) -> float | None:
    if problem.noise:
        return noise.noisy_step(problem)
    return paper_scheme.step(problem) if problem.method == "paper" else problem.dt


class Simulation(Stepping):
    """The state is the `chain`, the `accounts` of its ends and its mass, and the `colony`."""

    def __init__(self, problem: Problem) -> None:
        self.first_problem = problem = seeded(problem)
        super().__init__(problem, fixed_step(problem), problem.n)
        self.chain = chain = initial_chain(problem)
        self.accounts = Accounts(problem, chain.origin)
        _check_that_ends_hold_cells(chain, self.accounts)
        _check_entries(problem)
        self.colony = Colony(problem)
        self.changes: list[Change] = []
        self._variety = variety_of(problem, chain)
        if chain.grows:
            chain.links[TRIGGER] = self.colony.draw_triggers(problem.n)
        if problem.method == "paper":
            paper_scheme.check_contraction(problem, chain, paper_scheme.step(problem), 0.0)

        self.length = _first_length(problem, chain)
        self._centre = _centre_of(problem, chain)
        resolved = problem.resolved
        has_own_place = resolved.ends.left.stands_apart or resolved.ends.right.stands_apart
        self._keeps_books = bool(resolved.has_births or resolved.rules or has_own_place)
        self._frame: Frame | None = None
        if problem.positions is not None and not chain.ends.ring:
            self._frame = self.frame()._replace(x=problem.positions)  # to the last digit, as given

    def make_loop(self) -> Loop:
        problem = self.problem
        if not (len(self.chain.ids) or self.accounts.is_fed):
            return self.scheduler.idle
        if problem.method == "paper":
            state = self.chain, self.accounts.ledger, self.scheduler.control, self.length
            return partial(paper_scheme.advance, problem, *state)
        if problem.noise:
            return noise.NoisyLoop(
                problem, self.chain, self.length, self.accounts, self.scheduler, self.colony.rng
            )
        return self._implicit_loop()

    def _implicit_loop(self) -> Loop:
        problem = self.problem
        accounts = self.accounts
        _check_that_ends_hold_cells(self.chain, accounts)
        arrays = arrays_for(problem, self.chain, self._variety, accounts.is_fed)
        if accounts.is_fed or not chain_may_stride(problem, arrays, self._survey, self.length):
            return self._loop_of_steps(arrays)
        control = self.scheduler.control
        strides = chain_strides(
            problem,
            arrays,
            length=self.length,
            survey=self._survey,
            accounts=accounts,
            control=control,
        )
        return StridesFirst(strides, partial(self._loop_of_steps, arrays), control)

    def _loop_of_steps(self, arrays: ChainArrays) -> Loop:
        problem = self.problem
        variety = self._variety
        terms = make_terms(
            problem,
            arrays,
            first_length=self.length,
            variety=variety,
            survey=self._survey,
            accounts=self.accounts,
            colony=self.colony,
        )
        self.scheduler.control.longest_fading = longest_fading(problem, variety)
        own_ways = have_own_ways(problem, variety)
        self.scheduler.causes = causes(problem, own_ways, variety.equally_stiff)
        control = self.scheduler.control
        return ImplicitLoop(problem, self.chain, arrays, terms, variety, self.colony, control)

    @cached_property
    def _survey(self) -> Survey:
        return survey(self.problem, self.chain.origin, self._centre, self.length, self._variety)

    @property
    def kinds(self) -> Array:
        return self._variety.kinds

    def remesh(self) -> None:
        """Carry out the events that are due, in new arrays that have room for them."""
        t = self.scheduler.t
        self.drop_loop()
        while len(self.chain.ids):
            events_before = len(self.colony.log.events)
            loop = self._implicit_loop()
            status = loop(t, 0)
            self.scheduler.raise_if_stuck(status)
            is_full = self.accounts.is_fed and len(self.chain.ids) > limits.MAX_LINKS
            if status != outcomes.REMESH and not is_full:
                self._loop = loop if self.problem.method != "paper" else None
                return
            if len(self.colony.log.events) == events_before:
                message = f"growth passes the limit of {limits.MAX_LINKS:,} links"
                raise SolverError(f"stopped at t = {t:.6g}: {message}", t)

    def take(self, chain: Chain) -> None:
        """Go on with other links, whose history is to be trusted."""
        self.chain = chain
        self._frame = None
        self.drop_loop()

    def restart_from(self, chain: Chain, t: float | None = None) -> None:
        """Go on from a chain that was changed from outside."""
        self.take(chain)
        self._variety = variety_of(self.problem, chain)
        self.scheduler.forget(t)

    def adopt(self, problem: Problem, chain: Chain) -> None:
        """Go on with other parameters."""
        self.retime(problem, fixed_step(problem))
        self.scheduler.causes = outcomes.CAUSES
        self.colony.problem = problem
        self.__dict__.pop("_survey", None)
        if len(chain.ids):  # the new drift is surveyed where the chain is
            self._centre = _centre_of(problem, chain)
        self.restart_from(chain)

    def frame(self) -> Frame:
        """The present state. It is the same object for as long as the state is the same."""
        t = self.scheduler.control.t
        frame = self._frame
        if frame is None or frame.t != t or frame.ids is not self.chain.ids:
            books = changed = None
            if self.changes or self._keeps_books:
                books = self.accounts.books(self.problem.threshold, self.problem.radius)
                changed = None if self.problem is self.first_problem else self.problem
            frame = self._frame = self.chain.frame(t, books, changed)
        return frame

    def check_memory(self, recorded: int) -> None:
        """Stop a colony whose frames outgrow the limit that it met at the start."""
        if recorded > limits.MAX_RECORDED:
            t = self.scheduler.t
            message = f"growth passes the limit of {limits.MAX_RECORDED:,} recorded values"
            raise SolverError(f"stopped at t = {t:.6g}: {message}", t)

    def result(self, frames: list[Frame], joined: bool = True) -> ChainRun:
        return ChainRun.from_frames(
            self.first_problem,
            frames,
            stats=self.scheduler.stats,
            events=self.colony.log.events,
            changes=self.changes,
            joined=joined,
        )


def _check_entries(problem: Problem) -> None:
    """Walkers wait outside, but all that push come in."""
    if not problem.resolved.is_fed or "rho" in problem.resolved.drift.uses:
        return
    entries = problem.resolved.mass_brought(problem.t_end) / (problem.threshold * problem.radius)
    if entries > limits.MAX_EVENTS:
        raise InputError(
            f"the inflow brings some {entries:.1e} particles, and the limit is "
            f"{limits.MAX_EVENTS:,}; lower it or t_end, or make the particles larger"
        )


def _check_that_ends_hold_cells(chain: Chain, accounts: Accounts) -> None:
    for side, boundary in zip(("left", "right"), accounts.boundaries, strict=True):
        if len(chain.ids) < 2 and needs_cells(boundary):
            raise InputError(
                f"the {side} end is fixed or loaded, but there is no cell for it to act on; make "
                "it a wall, or start with some cells",
                side,
            )


def _first_length(problem: Problem, chain: Chain) -> float:
    """Of which `tol` is a share. A chain that is fed may come to fill its range."""
    places = chain.nodes[PLACE]
    if problem.resolved.is_fed or not len(places):
        return problem.x_max - problem.x_min or problem.radius
    # Particles that all coincide have no length, so their length at rest stands in.
    return float(places[-1] - places[0]) or float(chain.lengths.sum())


def _centre_of(problem: Problem, chain: Chain) -> float:
    """On a ring any centre will do, and a fixed one keeps the cut out of the result."""
    if chain.ends.ring:
        return 0.0
    if problem.resolved.is_fed or not len(chain.ids):
        return (problem.x_min + problem.x_max) / 2
    return chain.origin + float(chain.nodes[PLACE, 0] + chain.nodes[PLACE, -1]) / 2


def integrate(problem: Problem, *, progress: Progress | None = None) -> ChainRun:
    """Run the chain of a `problem` without agent objects. The numbers are those of `ChainModel`.

        dx_i/dt = (κ/R) [f(ω_i) − f(ω_{i+1})] + v(x_i, t),    ω_i = (x_i − x_{i−1}) / R

    `progress` is told the share of `t_end` that is done, about ten times a second and at each
    frame. A SolverError carries the frames so far in its `partial`.

    >>> integrate(Problem(n=200)).to_dataframe()
    """
    check_recorded(problem, problem.n + 1, "particles")
    simulation = Simulation(problem)
    frames = [simulation.frame()]
    recorded = problem.n + 1
    try:
        while not simulation.finished:
            simulation.advance(progress)
            frames.append(simulation.frame())
            recorded += len(frames[-1].x)
            simulation.check_memory(recorded)
    except SolverError as error:
        error.partial = simulation.result(frames)
        raise
    simulation.drop_loop()  # its work arrays make room for the result
    return simulation.result(frames)
