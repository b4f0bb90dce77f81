"""`check_limit` and `check_theorems` on seeded random problems, and on wrong continua for them."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from random_problems import audit, random_problem


def main(first, count):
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
