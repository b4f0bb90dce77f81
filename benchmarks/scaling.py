"""How the cost grows with the size, and what the agents add to it."""

import time
import tracemalloc

import numpy as np
from scipy.linalg import lapack

import macro
from chain_model import ChainModel, Problem, integrate


def seconds(run, repeats=3):
    """The shortest of a few runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def random_gaps(n):
    return {"positions": np.cumsum(np.random.default_rng(0).uniform(0.2, 2.2, n + 1)) / n}


CASES = {
    "bump, linear": lambda n: {"n": n},
    "bump, quadratic": lambda n: {"n": n, "force": "quadratic"},
    "bump, prime n": lambda n: {"n": n + 3},  # 100,003 and 1,000,003 are prime
    "random gaps": random_gaps,
    "drift": lambda n: {"n": n, "drift": "-2*sin(5*x)"},
    "formula": lambda n: {"n": n, "force": "max(1 - w, 0)^1.5"},
    "block into vacuum": lambda n: {"n": n, "density": 2},
}


def sizes():
    print("case; seconds at 1e5 and 1e6; at 1e6: steps, iterations and LAPACK solves a step")
    diagonal, off, rhs = np.full(10**6, 2.5), np.full(10**6 - 1, -1.0), np.ones(10**6)

    def compare(name, run):
        rounds = []
        # In turns and over like spans, or only the short runs would escape a slow spell.
        for _ in range(3):
            one_solve = seconds(lambda: lapack.dptsv(diagonal, off, rhs), 10)[0]
            small = np.mean([seconds(lambda: run(10**5), 1)[0] for _ in range(10)])
            large, result = seconds(lambda: run(10**6), 1)
            rounds.append((one_solve, small, large))
        (one_solve, small, large), stats = np.min(rounds, axis=0), result.stats
        print(
            f"{name:20}{small:6.2f} {large:6.1f} {large / small:5.1f} × {stats.steps:4}",
            f"{stats.newton_iterations / stats.steps:5.1f} {large / stats.steps / one_solve:5.1f}",
            flush=True,
        )

    for name, case in CASES.items():
        problems = {n: Problem(frames=1, **case(n)) for n in (10**5, 10**6)}
        compare(name, lambda n, problems=problems: integrate(problems[n]))
    compare("continuum", lambda cells: macro.solve(Problem(frames=1), cells))

    for name in ("bump, linear", "drift"):
        problem = Problem(frames=1, **CASES[name](10**6))
        tracemalloc.start()
        run = integrate(problem)
        peak = tracemalloc.get_traced_memory()[1] - run.x.nbytes - run.omega.nbytes
        tracemalloc.stop()
        print(f"{name}: {peak / 1e6:.0f} bytes a particle beyond the frames")


def agents():
    problem, times = Problem(n=10**5), []
    for _ in range(3):
        model = ChainModel(problem)
        times.append((seconds(model.run_model, 1)[0], seconds(lambda: integrate(problem), 1)[0]))
    with_agents, without = np.min(times, axis=0)
    print(
        f"ChainModel {with_agents:.2f} s, integrate {without:.2f} s: {with_agents / without:.2f} ×"
    )


def colony():
    """A patch of contact doubles seven times, which is the first size past a hundredfold."""
    common = {"density": 1, "growth": 1, "capacity": 2, "diffusivity": 1e4, "t_end": 5.02}

    def grow(n):
        model = ChainModel(n=n - 1, **common)
        model.run_model()
        return len(model.agents)

    (small, few), (large, many) = (seconds(lambda n=n: grow(n), 2) for n in (100, 1000))
    print(f"100 to {few:,} agents: {small:.2f} s")
    print(f"1,000 to {many:,} agents: {large:.2f} s, {large / small:.1f} ×")
