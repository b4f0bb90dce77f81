"""Error against time on the bump, for this solver and its peers."""

import multiprocessing
import time
import warnings

import numpy as np
import pandas as pd
import peers
from matplotlib.figure import Figure

from analysis.plots.style import MARKERS, PALETTE
from chain_model import Problem

# The problem, the cells (0 for the chain), and the error to meet.
CASES = {
    "chain, n = 40, linear": ({"n": 40}, 0, 1e-5),
    "chain, n = 200, linear": ({"n": 200}, 0, 1e-5),
    "chain, n = 1,000, linear": ({"n": 1000}, 0, 1e-5),
    "chain, n = 1,000, quadratic": ({"n": 1000, "force": "quadratic"}, 0, 1e-5),
    "chain, n = 10,000, linear": ({"n": 10_000}, 0, 1e-5),
    "chain, n = 10,000, quadratic": ({"n": 10_000, "force": "quadratic"}, 0, 1e-5),
    "continuum, 128 cells": ({}, 128, 1e-4),
    "continuum, 512 cells": ({}, 512, 1e-4),
    "continuum, 1,024 cells": ({}, 1024, 1e-4),
    "continuum, 4,096 cells": ({}, 4096, 1e-4),
}


def _work(pipe, solver, problem, cells, settings):
    """Time one setting after another, while the parent asks for more."""
    warnings.simplefilter("ignore")
    for setting in settings:
        try:
            run, times = solver(problem, cells, setting), []
            while len(times) < 50 and sum(times) < 0.5:
                pipe.send("started")
                start = time.perf_counter()
                result = run()
                times.append(time.perf_counter() - start)
            pipe.send((min(times), np.asarray(result)))
        except ImportError:
            pipe.send("not installed")
        except Exception as error:
            pipe.send(f"failed: {error}"[:80])
        pipe.recv()


def attempts(solver, problem, cells, settings, cap):
    """Yields (setting, seconds, result or what went wrong). A run is killed after `cap` seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs, solver, problem, cells, settings))
    process.start()
    theirs.close()
    try:
        for setting in settings:
            answer = ours.recv()  # set-up has no cap
            while answer == "started":
                answer = ours.recv() if ours.poll(cap) else "capped"
            yield (setting, np.nan, answer) if isinstance(answer, str) else (setting, *answer)
            if isinstance(answer, str) and answer in ("capped", "not installed"):
                return
            ours.send("next")
    except EOFError:
        yield None, np.nan, "failed: its process died"
    finally:
        process.kill()


def _search(solver, problem, cells, settings, cap, error, target):
    """Try ever finer settings, until they meet the error and only cost more."""
    left, fastest = list(settings), np.inf
    while left:
        for setting, seconds, result in attempts(solver, problem, cells, list(left), cap):
            left = left[1:]
            status, distance = (
                (result, np.nan) if isinstance(result, str) else ("ok", error(result))
            )
            yield setting, seconds, distance, status, distance <= target
            if fastest < np.inf and not seconds < 1.2 * fastest:
                return
            if distance <= target:
                fastest = min(fastest, seconds)
        # An ODE solver may be slower at a loose tolerance, where its Newton iteration fails.
        hopeful = status == "capped" and solver in (
            peers.lsoda,
            peers.bdf,
            peers.cvode,
            peers.cvode_differences,
        )
        left = left[3:] if hopeful else []


def race(name, cap):
    parameters, cells, target = CASES[name]
    problem = Problem(frames=1, **parameters)
    dx = peers.FieldOde(problem, cells).dx if cells else None
    reference = peers.ours(problem, cells, 3e-9 if cells else 3e-8)()

    def error(result):
        return np.abs(result - reference).sum() * dx if cells else np.abs(result - reference).max()

    independent = error(peers.cvode_differences(problem, cells, 1e-8 if cells else 1e-10)())
    print(
        f"\n{name}: the reference is {independent:.1e} from CVODE at a tight tolerance", flush=True
    )
    assert independent < target / 10
    rows = []
    for label, (solver, settings) in (
        peers.FOR_THE_CONTINUUM if cells else peers.FOR_THE_CHAIN
    ).items():
        tried = _search(solver, problem, cells, settings, cap, error, target)
        rows += [(name, label, *row) for row in tried]
    table = pd.DataFrame(
        rows, columns=["case", "solver", "setting", "seconds", "error", "status", "met"]
    )
    _report(table, cap)
    return table


def _report(table, cap):
    best = table[table["met"]].sort_values("seconds").groupby("solver").first()
    ours = best["seconds"]["mesa-chain"]
    for label, rows in table.groupby("solver", sort=False):
        last = rows["status"].iloc[-1]
        outcome = "never met the error" if last == "ok" else last
        if (rows["status"] == "capped").any():
            outcome = f"capped at {cap:g} s"
        if label in best.index:
            row = best.loc[label]
            outcome = f"{row.seconds:8.4f} s  {row.seconds / ours:7.1f} ×"
            outcome += f"  error {row.error:.1e} at {row.setting:.2g}"
        print(f"  {label:20}{outcome}", flush=True)
    default = table[
        (table["solver"] == "mesa-chain") & np.isclose(table["setting"].astype(float), 1e-5)
    ]
    for row in default.itertuples():
        print(f"  {'at the default tol':20}{row.seconds:8.4f} s  error {row.error:.1e}")


def draw(table, path):
    cases, solvers = list(table["case"].unique()), list(table["solver"].unique())
    figure = Figure(figsize=(17, 7), layout="constrained")
    handles = {}
    for ax, case in zip(figure.subplots(2, -(-len(cases) // 2)).ravel(), cases, strict=False):
        for label, rows in table[(table["case"] == case) & (table["error"] < 1)].groupby("solver"):
            k = solvers.index(label)
            colour = "black" if label == "mesa-chain" else PALETTE[k % 6]
            style = {"color": colour, "marker": MARKERS[(k + k // 6) % 6], "markersize": 4}
            (handles[label],) = ax.loglog(rows["seconds"], rows["error"], linewidth=1, **style)
        ax.axhline(CASES[case][2], color="grey", linestyle=":")
        ax.set(
            title=case, xlabel="seconds", ylabel="L¹ error" if CASES[case][1] else "largest error"
        )
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=9, frameon=False)
    figure.savefig(path, dpi=90)


def main(out, cap, only=""):
    table = pd.concat(race(name, cap) for name in CASES if only in name)
    table.to_csv(out / "race.csv", index=False)
    draw(table, out / "race.png")
