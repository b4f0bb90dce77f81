"""Opens a stored folder, whether it holds a run or a sweep."""

import os
from typing import Any

from analysis.storage import files, load_run
from analysis.sweeps import load_sweep


def load(folder: str | os.PathLike[str]) -> Any:
    """The StoredRun in a `folder` of `simulate`, or the table of a sweep."""
    path = files.local_path(folder)
    return load_sweep(path) if (path / files.SWEEP_FILE).exists() else load_run(path)
