"""The audits of the tests, on many more seeds: random problems, and those that mix features."""

import contextlib
import dataclasses
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import seed_workers

from analysis.compiling import compile_all
from chain_model import Problem, SolverError, integrate

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from chain_audit import PROMISE, audit_chain
from limit_audit import audit_limit
from mixed_problems import mixed_keywords
from random_problems import audit, random_problem
from smooth_problems import smooth_keywords

FRESH_SEED = 300_000  # far from those of the tests
SMOOTH_FROM = 1_000_000  # from this seed on, the mixed problems are those that may take strides
WORST = 5  # how many of the worst seeds are named


def main(first, count):
    """`check_limit` and `check_theorems` on random problems, and on wrong continua for them."""
    audit(first)  # so that no time includes compiling
    rows = []
    for seed in range(first, first + count):
        rows.append(row := audit(seed, time.perf_counter))
        odd = row["outcome"] not in ("converges", "agrees", "crushed")
        if odd or row["too_coarse"] or row["violated"] or row["fooled"] or row["seconds"] > 3:
            print(
                seed,
                {k: v for k, v in row.items() if v},
                *random_problem(seed).values(),
                flush=True,
            )
    table = pd.DataFrame(rows)
    seconds = table["seconds"][table["outcome"] != "crushed"]
    print(table["outcome"].value_counts().to_string())
    print(
        f"too coarse {table['too_coarse'].sum()}, violations {table['violated'].astype(bool).sum()}"
    )
    print(
        f"wrong continua {table['controls'].sum()}, accepted {table['fooled'].astype(bool).sum()}"
    )
    print(f"seconds: median {seconds.median():.3f}, slowest {seconds.max():.2f}", end=", ")
    print(f"{seconds.max() / seconds.median():.1f} ×; 90 % under {np.quantile(seconds, 0.9):.2f}")


def mixed(first, count, jobs, scale=None):
    """The chain against its reference, and then the limit; `scale` picks one of the two."""
    compile_all(jobs)  # so that no time includes compiling
    seeds = range(first, first + count)
    audits = {"chain": (_chain_row, _report_chains), "limit": (_limit_row, _report_limits)}
    for name, (row_of, report) in audits.items():
        if scale not in (None, name):
            continue
        print(f"\nthe {name}, on seeds {seeds[0]} to {seeds[-1]}", flush=True)
        rows, failed = {}, []
        for seed, row, trouble in seed_workers.results(row_of, seeds, jobs):
            if row is not None:
                rows[seed] = row
            if failure := trouble or row["failure"]:
                failed.append(seed)
                print(f"FAILS {seed}: {failure}\n  {_keywords(seed)}", flush=True)
        print(f"{len(failed)} of {count} fail: {sorted(failed)}")
        print(f"without a result: {sorted(set(seeds) - rows.keys())}")
        if rows:
            report(pd.DataFrame.from_dict(rows, orient="index").sort_index())


def _keywords(seed):
    return smooth_keywords(seed) if seed >= SMOOTH_FROM else mixed_keywords(seed)


def _chain_row(seed):
    with contextlib.suppress(SolverError):
        integrate(
            Problem(**_keywords(seed))
        )  # loads the parts of the engine that this problem uses
    found = audit_chain(Problem(**_keywords(seed)))
    failure = ""
    if found.needless_stop:
        failure = f"a needless stop: {found.stop}"
    elif found.fails:
        failure = f"an error of {found.error:.3g} × tol"
    return dataclasses.asdict(found) | {"failure": failure}


def _limit_row(seed):
    row = audit_limit(Problem(**_keywords(seed)), seed)
    failures = []
    if row["false_verdict"]:
        failures.append(f"a false verdict: {row['verdict']}")
    if row["wrong_accepted"]:
        failures.append(f"a wrong continuum is accepted: {row['wrong_change']}")
    if row["violated"]:
        failures.append(f"theorems are violated: {row['violated']}")
    if row["outcome"] == "stopped":
        # The limit's audit has no reference, so a reader must judge whether the stop is needed.
        print(f"stops {seed}: {row['verdict']}", flush=True)
    return row | {"failure": "; ".join(failures)}


def _report_chains(table):
    errors = table["error"].dropna()
    is_race = table["is_race"][errors.index]
    print(f"{len(errors)} have a reference, and {len(table) - len(errors)} are random paths")
    print(f"error over tol: median {errors.median():.2f}; worst {_worst(errors[~is_race])}")
    print(f"over {PROMISE:g} × tol: {_seeds((errors > PROMISE) & ~is_race)}")
    print(f"{is_race.sum()} have two events within tol, where either order is right", end="; ")
    print(f"worst {_worst(errors[is_race])}")
    stops = table[table["stop"] != ""]
    print(f"{len(stops)} stops; needless: {_seeds(stops['needless_stop'])}")
    for seed, message in stops["stop"].items():
        print(f"  {seed}: {message}")
    _report_times("integrate", table["seconds"])


def _report_limits(table):
    print("outcomes:", table["outcome"].value_counts().to_dict())
    for row in table[~table["outcome"].isin(["converges", "agrees"])].itertuples():
        print(f"  {row.Index}, {row.outcome}: {row.verdict}")
    print(f"false verdicts: {_seeds(table['false_verdict'])}")
    print(f"references that are too coarse: {_seeds(table['too_coarse'])}")
    print(f"theorems violated: {_seeds(table['violated'] != '')}")
    print("outcomes of wrong continua:", table["wrong_outcome"].value_counts().to_dict())
    print(f"wrong continua accepted: {_seeds(table['wrong_accepted'])}")
    _report_times("check_limit", table["seconds"].dropna())


def _report_times(solver, seconds):
    median = seconds.median()
    print(f"CPU seconds of {solver}: median {median:.3g}, slowest {seconds.max():.3g}")
    print(f"slowest over median: {_worst(seconds / median)}", flush=True)


def _worst(values):
    largest = values.nlargest(WORST).items()
    return ", ".join(f"{value:.2f} (seed {seed})" for seed, value in largest) or "none"


def _seeds(applies):
    found = applies.index[applies].tolist()
    return f"{len(found)}, with seeds {found}" if found else "none"
