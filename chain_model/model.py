"""The chain as a Mesa model."""

import math
import time
from operator import attrgetter
from typing import Any

import pandas as pd
from mesa import DataCollector

from chain_model import mesa_compat
from chain_model.agents import Particle
from chain_model.arrays import Array
from chain_model.errors import SolverError
from chain_model.problem import Problem, check_recorded
from chain_model.roster import Roster
from chain_model.simulation import MOMENTS, ChainRun, Frame, Simulation, moments


class ChainModel(mesa_compat.Model):
    """Particles on a line that push their neighbours apart. One `step()` is one frame.

    It takes the keywords of `Problem`, or a problem and changes to it. To extend it, set
    `particle_class`, or override `step`, `model_reporters` or `agent_reporters`.
    """

    particle_class: type[Particle] = Particle

    def __init__(self, problem: Problem | None = None, *, rng: Any = None, **kwargs: Any) -> None:
        parameters = mesa_compat.own_parameters(kwargs) | {"rng": rng}
        if problem is None:
            problem = Problem(**parameters)
        elif changes := {k: v for k, v in parameters.items() if v is not None}:
            problem = problem.replace(**changes)
        check_recorded(problem, problem.n + 1, "particles")
        super().__init__(rng=problem.rng)
        self.problem = problem
        self._simulation = Simulation(problem)
        ring = (problem.x_min, problem.x_max) if problem.left == "periodic" else None
        self.space = mesa_compat.Line(ring, self.random, problem.n + 1)
        self._roster = Roster(self._simulation, self.space)
        self._frames: list[Frame] = []
        self._recorded = 0
        self._moments: tuple[Frame, dict[str, float]] | None = None
        # Mesa turns a name into a closure, which cannot be pickled.
        by_agent = {
            column: attrgetter(reporter) if isinstance(reporter, str) else reporter
            for column, reporter in self.agent_reporters().items()
        }
        self.datacollector = DataCollector(self.model_reporters(), by_agent)
        self._roster.publish(self._make_particle)
        self._record()

    def step(self) -> None:
        """Move all particles to the next frame, and record it."""
        if self._simulation.finished:
            # One idle step: `batch_run` in Mesa 3.3 reports the last step but one.
            self.running = False
            return
        self._approach_frame(math.inf)
        self._simulation.frame_index += 1
        self._record()

    def _approach_frame(self, seconds: float) -> bool:
        """Move the particles towards the next frame for about so long. True once they are there."""
        simulation, deadline = self._simulation, time.monotonic() + seconds
        if simulation.finished:
            return True
        self._roster.adopt_changes()
        try:
            simulation.check_memory(self._recorded)
            while not simulation.proceed(simulation.next_time):
                if time.monotonic() > deadline:
                    return False
        except SolverError as error:
            self.running, error.partial = False, self.result()
            raise
        finally:
            self._roster.publish(self._make_particle)
        return True

    def model_reporters(self) -> dict[str, Any]:
        """What the DataCollector records of the model, in Mesa's format."""
        # Mesa 3.4 rejects a `functools.partial`, and a closure cannot be pickled.
        summaries = {name: [_moment, [self, name]] for name in MOMENTS}
        return {"t": "t", "positions": "positions", "omega": "omega"} | summaries

    def agent_reporters(self) -> dict[str, Any]:
        """What it records of each agent. Nothing by default, as that is a Python loop."""
        return {}

    @property
    def t(self) -> float:
        return self._simulation.scheduler.t

    @property
    def positions(self) -> Array:
        """From left to right, read-only."""
        return _read_only(self._chain.x)

    @property
    def omega(self) -> Array:
        """Each link's length over its rest length, read-only."""
        return _read_only(self._chain.omega)

    @property
    def particles(self) -> list[Particle]:
        """The agents from left to right."""
        self._roster.adopt_changes()
        return [self._roster.by_id[number] for number in self._roster.ids.tolist()]

    def result(self) -> ChainRun:
        """The frames so far, as `integrate` returns them."""
        return self._simulation.result(self._frames)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each particle and time so far."""
        return self.result().to_dataframe()

    @property
    def _chain(self) -> Frame:
        self._roster.adopt_changes()
        return self._roster.chain

    def _make_particle(self) -> Particle:
        return self.particle_class(self.space, self)

    def _record(self) -> None:
        self._frames.append(self._simulation.frame())
        self._recorded += len(self._frames[-1].x)
        self.datacollector.collect(self)


def _moment(model: ChainModel, name: str) -> float:
    chain = model._roster.chain
    if model._moments is None or model._moments[0] is not chain:
        model._moments = chain, moments(model.problem, chain.x, chain.omega, chain.rest)
    return model._moments[1][name]


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view
