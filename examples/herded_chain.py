"""Extend the model: a particle with a memory, new reporters, and a rule that moves an agent."""

from chain_model import ChainModel, Particle


class Sheep(Particle):
    squeezed = 0.0  # the time that it has spent in contact with its left neighbour


class HerdedChain(ChainModel):
    """Before each frame, a dog drives the last sheep a fifth of the way to the next one."""

    particle_class = Sheep

    def step(self):
        if self.t < self.problem.t_end:
            last = self.particles[0]
            last.x += (last.right.x - last.x) / 5
            for sheep in self.agents.select(lambda sheep: sheep.omega < 1):
                sheep.squeezed += self.problem.t_end / self.problem.frames
        super().step()

    def model_reporters(self):
        return super().model_reporters() | {"contacts": lambda model: (model.omega < 1).sum()}

    def agent_reporters(self):
        return {"x": "x", "velocity": "velocity", "squeezed": "squeezed"}


if __name__ == "__main__":
    model = HerdedChain(n=20, frames=20)
    model.run_model()
    print(model.datacollector.get_agent_vars_dataframe().tail())
