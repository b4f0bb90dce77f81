"""A rule a cell: it grows, and divides when it is large and not squeezed."""

import analysis
from chain_model import ChainModel, Particle

PARAMETERS = {"n": 4, "density": 1, "x_min": 0, "x_max": 0.4, "left": "wall", "t_end": 10, "rng": 1}


class Cell(Particle):
    def step(self):
        if self.left is None:  # the first particle only marks where the first cell begins
            return
        if self.size < 2:
            self.size *= self.rng.uniform(1.02, 1.08)
        elif self.omega > 0.7:
            self.size /= 2
            self.divide()


class Tissue(ChainModel):
    particle_class = Cell

    def step(self):
        self.agents.shuffle_do("step")
        super().step()


if __name__ == "__main__":
    model = Tissue(**PARAMETERS)
    model.run_model()
    print(model, model.result().lineage().tail(), sep="\n")
    analysis.plots.trajectories(model).figure.savefig("cell_cycle.png")
