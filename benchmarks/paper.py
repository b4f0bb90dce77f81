"""The measurements that docs/paper.md quotes."""

import numpy as np

import analysis
import macro
from analysis import exact
from analysis.distances import Histogram, l1_density
from chain_model import Problem, integrate

WALLS = {"left": "fixed", "right": "fixed"}
NS = [20, 40, 80, 160, 320, 640, 1280, 2560]


def limits():
    growth = {"growth": 0.5, "capacity": 1.5, "t_end": 2}
    for changes in [
        {},
        {"force": "quadratic"},
        {"drift": "-2*sin(5*x)"},
        {"force": "quadratic", "drift": "2*sin(5*x)"},
        {"density": "1.5 + bump(x, 9, 0.3, 0)", "threshold": 2, "diffusivity": 0.5},
        {"density": 2},
        {"density": "0.5 + bump(x, 3, 0.3, 0.45)", **WALLS},
        growth,
        growth | {"density": "4 + 2*cos(5*x)", "diffusivity": 0.01, **WALLS},
        growth | {"drift": "-0.3*sin(2*x)"},
        growth | {"division_noise": 0.6, "rng": 1},
    ]:
        options = {"ns": NS[:5], "cells": 8192} if "growth" in changes else {"ns": NS}
        table = analysis.check_limit(Problem(**changes), **options)
        print(f"order {table['fitted_order'][0]:.2f}", changes, flush=True)


def fronts():
    for name, changes in [
        ("shock", {}),
        ("shock", {"drift": "sin(4*x)"}),
        ("collision", {"t_end": 0.1}),
    ]:
        paths = analysis.fronts(macro.solve(analysis.experiment(name, **changes), 4096)).groupby(
            "front"
        )
        worst = max(np.abs(p["x"] - p["x_rh"]).max() / (np.ptp(p["x"]) + 1e-9) for _, p in paths)
        print(f"Rankine-Hugoniot, {name} {changes}: {worst:.2%} of the path")
    crossing = Problem(
        density="1 - x", x_min=-0.3, x_max=0.1, frames=50, tol=1e-7, force="power", **WALLS
    )
    for m, t_end in [(1, 5e-4), (1.5, 2e-3), (2, 5e-3), (2.5, 0.03), (3, 0.2), (4, 4)]:
        field = macro.solve(crossing.replace(exponent=m, t_end=t_end), 8192)
        start = analysis.front_start(field, 0.5 if m == 1 else None) if m < 3 else ""
        print(f"m = {m}: waits {analysis.waiting_time(field):.3g}", start)


def waiting():
    problem = analysis.experiment("waiting-time", frames=400)
    print(
        "waiting time, cells",
        [analysis.waiting_time(macro.solve(problem, c)) for c in (1024, 4096)],
    )
    print(
        "waiting time, links",
        [analysis.waiting_time(integrate(problem.replace(n=n))) for n in (1000, 4000)],
    )


def porous():
    for m, half in [(2, 1), (3, 1), (0.5, 8)]:
        problem = Problem(
            force="porous", exponent=m, density=lambda x, m=m: exact.barenblatt(x, 0.02, m, 0.2),
            x_min=-half, x_max=half, t_end=0.03, frames=1, tol=1e-7, n=400 * half, **WALLS,
        )  # fmt: skip
        x = np.linspace(-half, half, 400_001)
        wanted = Histogram.of_masses(
            problem, x, exact.barenblatt((x[1:] + x[:-1]) / 2, 0.05, m, 0.2) * np.diff(x)
        )
        runs = integrate(problem), macro.solve(problem, 400 * half)
        print(
            f"Barenblatt, m = {m}:",
            [f"{l1_density(Histogram.of(r, -1), wanted):.1e}" for r in runs],
        )
    for force, m in [("log(1/w - 1)", 0), ("(1/w - 1)^m / m", -0.5)]:
        wave = Problem(
            force=force,
            exponent=m,
            density="1.5 + 0.001*cos(pi*x)",
            x_min=0,
            x_max=1,
            t_end=0.05,
            tol=1e-8,
            **WALLS,
        )
        rate = analysis.decay_rate(macro.solve(wave, 256))
        print(f"super-fast, m = {m}: {rate:.4f} for {np.pi**2 * 0.5 ** (m - 1):.4f}")


def others():
    long = Problem(t_end=1e10, frames=1)
    for force in ("linear", "quadratic"):
        error = np.abs(
            integrate(long.replace(force=force)).x[-1] - analysis.equilibrium(long)
        ).max()
        print(f"equilibrium, {force}: {error:.0e}")
    ours, theirs = Problem(), Problem(method="paper")
    fields = (Histogram.of(macro.solve(problem, 300), -1) for problem in (ours, theirs))
    apart = np.abs(integrate(ours).x - integrate(theirs).x).max()
    print(f"the paper's schemes: {apart:.0e} in positions, {l1_density(*fields):.0e} in L¹")


def main():
    for measure in (limits, fronts, waiting, porous, others):
        measure()
