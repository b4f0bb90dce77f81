"""The mean and the scatter of chains with random division."""

import numpy as np
import pandas as pd

from analysis.distances import Histogram
from analysis.inputs import as_problem
from chain_model.problem import Parameter, Problem, check_recorded
from chain_model.simulation import integrate

_COUNT = Parameter(None, int, "", least=2, most=100_000)


def ensemble(problem: Problem, replicates: int = 20, bins: int = 100) -> pd.DataFrame:
    """The density over replicates, in equal bins: t, x, its mean `rho`, and `low` and `high`.

    The band holds the middle 90 % of the replicates. Their seeds follow from `rng`.
    """
    problem = as_problem(problem)
    replicates, bins = _COUNT.convert("replicates", replicates), _COUNT.convert("bins", bins)
    check_recorded(problem, replicates * max(bins, problem.n), "values from all replicates")
    seeds = np.random.SeedSequence(problem.rng).generate_state(replicates, np.uint64)
    runs = [integrate(problem.replace(rng=int(seed))) for seed in seeds]
    low, high = problem.x_min, problem.x_max
    if problem.left != "periodic":
        low = min(x[0] for run in runs for x in run.x)
        high = max(x[-1] for run in runs for x in run.x)
    edges, frames = np.linspace(low, high, bins + 1), range(problem.frames + 1)
    rho = np.array([[Histogram.of(run, k).means(edges) for k in frames] for run in runs])
    band = np.quantile(rho, [0.05, 0.95], axis=0)
    return pd.DataFrame(
        {
            "t": np.repeat(problem.times, bins),
            "x": np.tile((edges[:-1] + edges[1:]) / 2, len(frames)),
            "rho": rho.mean(axis=0).ravel(),
            "low": band[0].ravel(),
            "high": band[1].ravel(),
        }
    )
