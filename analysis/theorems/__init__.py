"""The paper's statements, as checks on a run."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analysis.inputs import as_either
from analysis.theorems.chain import ChainChecks
from analysis.theorems.continuum import FieldChecks
from analysis.theorems.tools import NotApplicable, mass_balance
from macro import Field


def check_theorems(run: Any) -> pd.DataFrame:
    """Check a `run` of the chain, a model, a stored run or a solution of the continuum.

    One row a check: `check`, `applies`, `holds`, `margin` and `note`. The margin is the least
    distance from a violation, after an allowance for the solver's error, so a check holds if it
    is not negative. Where a check does not apply, `note` says why and `holds` is missing.
    """
    table = pd.DataFrame(verdicts(run), columns=["check", "applies", "holds", "margin", "note"])
    return table.astype({"holds": "boolean"})


def verdicts(run: Any) -> list[tuple[Any, ...]]:
    """The rows of `check_theorems`, which a sweep needs sooner than pandas could frame them."""
    run = as_either(run)
    checks = FieldChecks(run) if isinstance(run, Field) else ChainChecks(run)
    rows: list[tuple[Any, ...]] = []
    names = dict(checks.NAMES)
    if (
        run.problem.resolved.turns_over
        or run.problem.resolved.extras
        or getattr(run, "_changes", ())
    ):
        names["mass_balance"] = (
            "the mass is that at the start, plus births, less deaths and outflow"
        )
    for name in names:
        check = partial(mass_balance, run) if name == "mass_balance" else getattr(checks, name)
        try:
            with np.errstate(all="ignore"):
                margin = float(np.nan_to_num(check(), nan=-np.inf, posinf=np.inf, neginf=-np.inf))
            rows.append((name, True, margin >= 0, margin, names[name]))
        except NotApplicable as reason:
            rows.append((name, False, None, np.nan, f"does not apply: {reason}"))
    return rows
