"""From plain `mesa.batch_run`, through pandas, to a plot."""

import mesa
import pandas as pd

from chain_model import ChainModel


def main(path="batch.png"):
    grid = {"n": [20, 40, 80], "force": ["linear", "quadratic"], "density": "2"}
    rows = mesa.batch_run(ChainModel, grid, number_processes=1)
    lengths = pd.DataFrame(rows).pivot(index="n", columns="force", values="length")
    lengths.plot(marker="o", ylabel="length at t_end").figure.savefig(path)
    return lengths


if __name__ == "__main__":
    print(main())
