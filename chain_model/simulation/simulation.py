"""A chain on its way through the frames. `integrate` and the Mesa model both drive it."""

from functools import cached_property, partial

import numpy as np

from chain_model import engine
from chain_model.arrays import Progress
from chain_model.engine import NONE, PLACE, REST, Rules, end_codes, make_system
from chain_model.errors import SolverError
from chain_model.limits import MAX_RECORDED
from chain_model.problem import Problem, check_recorded
from chain_model.simulation import paper_scheme
from chain_model.simulation.drift import NO_JUMPS, Survey, engine_drift, survey, with_survey
from chain_model.simulation.growth import Colony
from chain_model.simulation.results import ChainRun
from chain_model.simulation.state import Chain, Frame, initial_chain
from chain_model.simulation.stepping import Loop, Stepping


class Simulation(Stepping):
    def __init__(self, problem: Problem) -> None:
        dt = paper_scheme.step(problem) if problem.method == "paper" else problem.dt
        super().__init__(problem, dt, problem.n)
        self.colony = Colony(problem)
        self.chain = self.colony.settle(initial_chain(problem))
        first, last = float(self.chain.nodes[PLACE, 0]), float(self.chain.nodes[PLACE, -1])
        # Particles that all coincide have no length, so their length at rest stands in.
        self.length = (last - first) or problem.n * problem.radius
        # On a ring any centre will do, and a fixed one keeps the cut out of the result.
        self._centre = 0.0 if self.chain.ends.ring else self.chain.origin + (first + last) / 2
        if problem.method == "paper":
            paper_scheme.check_contraction(problem, self.chain, paper_scheme.step(problem), 0.0)
        self._frame: Frame | None = None
        if problem.positions is not None and not self.chain.ends.ring:
            self._frame = self.frame()._replace(x=problem.positions)  # to the last digit, as given

    def make_loop(self) -> Loop:
        problem, chain, scheduler = self.problem, self.chain, self.scheduler
        if problem.method == "paper":
            return partial(paper_scheme.advance, problem, chain, scheduler.control, self.length)
        n = len(chain.ids) - 1
        drift = engine_drift(problem, chain.origin, n + 1, self.callbacks)
        jumps = NO_JUMPS
        if drift.varies:
            drift, jumps = with_survey(
                drift, self._survey, 1e-8 if problem.dt else problem.tol, self.length
            )
        length, grown = np.empty((2, n)) if chain.grows else (chain.links[REST], NONE)
        rules = Rules(
            problem.diffusivity, problem.growth, problem.capacity, problem.threshold,
            problem.radius / 2, self.length,
        )  # fmt: skip
        law = problem.resolved.law.for_engine(self.callbacks)
        system = make_system(end_codes(chain.ends), length, pushed=drift.acts)
        state = chain.nodes, chain.links, grown
        return partial(
            engine.advance_chain,
            *state,
            rules,
            law,
            drift,
            jumps,
            system,
            scheduler.control,
            scheduler.route,
        )

    @cached_property
    def _survey(self) -> Survey:
        return survey(self.problem, self.chain.origin, self._centre, self.length)

    def remesh(self) -> None:
        self.take(self.colony.divide_and_merge(self.chain, self.scheduler.t))

    def take(self, chain: Chain) -> None:
        """Go on with other links, whose history is to be trusted."""
        self.chain, self._frame = chain, None
        self.drop_loop()

    def restart_from(self, chain: Chain, t: float | None = None) -> None:
        """Go on from a chain that was changed from outside."""
        self.take(chain)
        self.scheduler.forget(t)

    def frame(self) -> Frame:
        """The present state. It is the same object for as long as the state is the same."""
        if self._frame is None or self._frame.t != self.scheduler.t:
            self._frame = self.chain.frame(self.scheduler.t)
        return self._frame

    def check_memory(self, recorded: int) -> None:
        """Stop a colony whose frames outgrow the limit that it met at the start."""
        if recorded > MAX_RECORDED:
            t = self.scheduler.t
            message = f"growth passes the limit of {MAX_RECORDED:,} recorded values"
            raise SolverError(f"stopped at t = {t:.6g}: {message}", t)

    def result(self, frames: list[Frame]) -> ChainRun:
        return ChainRun.from_frames(self.problem, frames, self.scheduler.stats, self.colony.events)


def integrate(problem: Problem, *, progress: Progress | None = None) -> ChainRun:
    """Run the chain without agent objects. The numbers are those of `ChainModel`.

    `progress` is told the share of `t_end` that is done, about ten times a second and at each
    frame. A SolverError carries the frames so far in its `partial`.
    """
    check_recorded(problem, problem.n + 1, "particles")
    simulation = Simulation(problem)
    frames, recorded = [simulation.frame()], problem.n + 1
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
