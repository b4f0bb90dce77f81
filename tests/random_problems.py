"""Seeded problems of the kind that a user types, for the audit of `check_limit`."""

import contextlib

import numpy as np
import pandas as pd

import analysis
import macro
from analysis.distances import Histogram, l1_density
from chain_model import Problem, SolverError, integrate

FORCES = ["linear"] * 3 + ["quadratic"] * 2 + ["max(1/w - 1, 0)", "porous", "1/w", "1 - w", "power"]
ENDS = [("free", "free")] * 3 + [("periodic",) * 2] * 2 + [("fixed",) * 2]
ENDS += [("fixed", "free"), ("free", "fixed")]


def random_problem(seed):
    """The keywords of a problem on the default range."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def u(low, high):
        return float(f"{rng.uniform(low, high):.3g}")

    def logarithmic(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    force, (left, right) = pick(FORCES), pick(ENDS)
    densities = [
        u(0.5, 3),
        f"{u(0.3, 1.2)} + bump(x, {u(1, 5)}, {u(0.15, 0.4)}, {u(-0.2, 0.2)})",
        f"{u(0.9, 1.8)} + {u(0.1, 0.6)}*sin({u(3, 20)}*x)",
        f"where(x < {u(-0.3, 0.3)}, {u(0.4, 2.5)}, {u(0.4, 2.5)})",
        f"{u(1.5, 4)}*exp(-x^2/{u(0.05, 0.3)})",
        f"{u(1, 2)} + {u(-1.2, 1.2)}*x",
    ]
    drifts = [0] * 4 + [
        u(-1, 1),
        f"{u(-3, 1)}*x",
        f"{u(-1, 1)}*sin(2*pi*x/1.2)",
        f"1 - {u(0.2, 0.8)}*exp(-x^2/{u(0.01, 0.05)})",
        f"{u(-1, 1)}*sin({u(1, 10)}*t)",
        f"{u(0.2, 1)}*cos(2*pi*x/1.2 + {u(1, 6)}*t)",
        f"where(abs(x) < {u(0.1, 0.3)}, {u(0.3, 1.7)}, 1)",
        f"{u(-1, -0.2)}*sign(x)",
    ]
    problem = {"force": force, "left": left, "right": right}
    problem |= {"density": pick(densities), "drift": pick(drifts)}
    problem |= {"diffusivity": logarithmic(0.05, 5), "t_end": logarithmic(0.01, 2)}
    if force in ("power", "porous"):
        problem["exponent"] = pick([0.5, 1.5, 2, 3])
    if rng.random() < 0.2:
        problem |= {"growth": u(0.2, 1.5), "capacity": u(0.7, 2)}
    return problem


def wrong_continuum(problem, seed):
    """The problem with another force, a diffusivity that is 20 % off, or its drift reversed."""
    other = "quadratic" if problem.force == "linear" else "linear"
    changes = [{"force": other}, {"diffusivity": problem.diffusivity * (0.8, 1.2)[seed % 2]}]
    changes += [{"drift": f"-({problem.drift})"}] * bool(problem.drift)
    return problem.replace(**changes[seed % len(changes)])


def audit(seed, clock=float):
    """What the checks say of one problem, and whether they accept a wrong continuum for it."""
    problem = Problem(**random_problem(seed))
    row = {"seconds": 0.0, "too_coarse": False, "violated": "", "controls": 0, "fooled": ""}
    try:
        start = clock()
        table = analysis.check_limit(problem)
        row |= {"seconds": clock() - start, "outcome": table.attrs["outcome"]}
        field = macro.solve(problem, 1024)
        checks = pd.concat(map(analysis.check_theorems, [integrate(problem), field]))
    except SolverError as error:
        return row | {"outcome": "crushed" if "can bear" in str(error) else str(error)}
    assert np.isfinite(table[["l1_density", "wasserstein", "reference_error"]]).all(axis=None)
    row["too_coarse"] = bool(table["reference_too_coarse"].iloc[-1])
    row["violated"] = " ".join(checks["check"][~checks["holds"].fillna(True)])
    wrong = wrong_continuum(problem, seed)
    with contextlib.suppress(ValueError, SolverError):  # not every change leaves a solution
        ends = Histogram.of(field, -1), Histogram.of(macro.solve(wrong.replace(frames=1), 1024), -1)
        # A change counts if it moves the solution by clearly more than the chain's own error.
        moved = l1_density(*(end.sharpened() for end in ends))
        if moved > 3 * table["l1_density"].iloc[-1] + 1e-3 * problem.mass:
            accepted = analysis.check_limit(problem, continuum=wrong)["converges"].any()
            row |= {"controls": 1, "fooled": f"{moved:.1e}" * bool(accepted)}
    return row


def random_tissue(seed):
    """Keywords with some of the traits, rates and ends, on top of an ordinary problem."""
    rng = np.random.default_rng([seed, 1])

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def trait():
        a, b = number(0.6, 1.6), number(0.6, 1.6)
        return rng.choice(
            [f"where(kind == 1, {a}, {b})", f"{a}*exp({number(-0.6, 0.6)}*x)", f"{a}"]
        )

    force = rng.choice(["linear", "quadratic", "porous", "1 - w", "1/w - 1"])
    found = {
        "force": str(force),
        "density": f"{number(0.4, 1.4)} + bump(x, {number(0, 2.5)}, 0.3, {number(-0.3, 0.3)})",
        "t_end": number(0.03, 0.6),
        "frames": 4,
        "kind": str(rng.choice([f"x > {number(-0.4, 0.4)}", f"abs(x) < {number(0.1, 0.4)}"])),
    }
    found |= {name: str(trait()) for name in ("stiffness", "size", "drag") if rng.random() < 0.5}
    options = {
        "speed": [f"{number(-0.5, 0.5)}*kind", f"{number(-0.5, 0.5)}*x"],
        "drift": [f"{number(-0.5, 0.5)}", "0.4*sin(pi*x/0.6)", "0.3*kind", "0.5*max(1 - rho/2, 0)"],
        "division": ["max(1 - p/0.4, 0)", f"{number(0, 1)}*kind", "exp(-10*x^2)", "1/(1 + rho)"],
        "death": ["max(p, 0)", "0.5*(kind == 0)", "t"],
    }
    found |= {name: str(rng.choice(forms)) for name, forms in options.items() if rng.random() < 0.3}
    if rng.random() < 0.15:
        return found | {"left": "periodic", "right": "periodic"}
    for side in ("left", "right"):
        found[side] = end = str(rng.choice(["free", "fixed", "wall", "open"]))
        if end != "open" and rng.random() < 0.4:
            shape = rng.choice(["", "*sin(8*t)^2"])
            name, size = ("load", number(0, 0.3)) if end == "free" else ("speed", number(-0.4, 0.4))
            found[f"{side}_{name}"] = f"{size}{shape}"
    return found
