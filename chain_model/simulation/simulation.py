"""A chain on its way through the frames. `integrate` and the Mesa model both drive it."""

import math
from dataclasses import replace

from chain_model.arrays import Progress
from chain_model.engine import Scheduler
from chain_model.errors import SolverError
from chain_model.limits import MAX_RECORDED
from chain_model.problem import Problem, check_recorded, drift_variables
from chain_model.simulation.paper_scheme import PaperChainStepper
from chain_model.simulation.results import ChainRun, Frame
from chain_model.simulation.state import Chain
from chain_model.simulation.step import ChainStepper


def make_scheduler(problem: Problem, dt: float | None) -> Scheduler:
    # An error estimate cannot see a feature of the drift that a step has jumped over.
    largest = problem.t_end / 50 if dt is None and drift_variables(problem) else math.inf
    return Scheduler(problem.t_end, problem.tol, dt, largest)


class Simulation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.frame_index = 0
        self.stepper: ChainStepper
        if problem.method == "paper":
            self.stepper = paper = PaperChainStepper(problem)
            self.scheduler = make_scheduler(problem, paper.dt)
        else:
            self.stepper = ChainStepper(problem)
            self.scheduler = make_scheduler(problem, problem.dt)

    @property
    def finished(self) -> bool:
        return self.frame_index == self.problem.frames

    def frame(self) -> Frame:
        chain = self.stepper.chain
        return Frame(self.scheduler.t, chain.x, chain.omega, chain.rest, chain.ids)

    def advance_to(self, t: float, progress: Progress | None = None) -> Frame:
        self.scheduler.advance(self.stepper, t, progress)
        return self.frame()

    def advance(self, progress: Progress | None = None) -> Frame:
        """Move all particles on to the next frame."""
        frame = self.advance_to(float(self.problem.times[self.frame_index + 1]), progress)
        self.frame_index += 1
        return frame

    def restart_from(self, chain: Chain) -> None:
        """Go on from a chain that was changed from outside."""
        self.stepper.chain = replace(chain, motion=None, swelling=None)
        self.scheduler.forget()

    def check_memory(self, recorded: int) -> None:
        """Stop a colony whose frames outgrow the limit that it met at the start."""
        if recorded > MAX_RECORDED:
            t = self.scheduler.t
            message = f"growth passes the limit of {MAX_RECORDED:,} recorded values"
            raise SolverError(f"stopped at t = {t:.6g}: {message}", t)

    def result(self, frames: list[Frame]) -> ChainRun:
        events = self.stepper.colony.events
        return ChainRun.from_frames(self.problem, frames, self.scheduler.stats, events)


def integrate(problem: Problem, *, progress: Progress | None = None) -> ChainRun:
    """Run the chain without agent objects. The numbers are those of `ChainModel`.

    A SolverError carries the frames so far in its `partial`.
    """
    check_recorded(problem, problem.n + 1, "particles")
    simulation = Simulation(problem)
    frames, recorded = [simulation.frame()], problem.n + 1
    try:
        while not simulation.finished:
            frames.append(simulation.advance(progress))
            recorded += len(frames[-1].x)
            simulation.check_memory(recorded)
    except SolverError as error:
        error.partial = simulation.result(frames)
        raise
    return simulation.result(frames)
