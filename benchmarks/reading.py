"""A million rows of observations, beside `pandas.read_csv`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scaling import seconds

from chain_model.tables import ReadOptions, read_observations


def main():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "Time (h)": np.repeat(np.arange(100) / 2, 10_000),
            "Position": np.tile(np.arange(10_000) / 4, 100),
            "Density": rng.uniform(0, 3, 10**6),
        }
    )
    gappy = table.assign(Density=table["Density"].where(table["Density"] < 2.9))
    cases = {
        "5 digits": (table.round(4), {}),
        "17 digits": (table, {}),
        "shuffled": (table.round(6).sample(frac=1, random_state=0), {}),
        "decimal commas": (table.round(6), {"sep": ";", "decimal": ","}),
        "labels and gaps": (gappy.round(4).assign(Well="A1"), {}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "observations.csv"
        for name, (rows, style) in cases.items():
            rows.to_csv(path, index=False, **style)
            theirs = seconds(lambda style=style: pd.read_csv(path, **style))[0]
            ours = seconds(lambda: read_observations(path, ReadOptions()))[0]
            print(f"{name:18}{ours:5.2f} s, pandas {theirs:5.2f} s: {ours / theirs:4.1f} ×")
