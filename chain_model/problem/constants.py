"""Users' own names for numbers. Once declared, each is a keyword like any parameter."""

import keyword
import math
import re
from collections.abc import Mapping
from typing import Any

from chain_model.errors import InputError

Constants = tuple[tuple[str, float], ...]
_TAKEN = ("x", "t", "w", "m", "p", "rho", "pi", "e", "seed", "scenario", "problem")


def parse(value: Any) -> dict[str, float]:
    """A dict, from one or from text such as `v0=1.1,T=1.2`."""
    if isinstance(value, str):
        pairs = [part.split("=") for part in re.split("[,;]", value) if part.strip()]
    else:
        pairs = [[*pair] for pair in value.items()] if isinstance(value, Mapping) else [[]]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"write constants as in 'v0=1.1,T=1.2', not {value!r}", "constants")
    found: dict[str, float] = {}
    for name, number in ((str(name).strip(), number) for name, number in pairs):
        if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
            raise InputError(f"constants: {name!r} cannot be a name in a formula", "constants")
        if name in _TAKEN or name in found:
            raise InputError(f"constants: the name {name!r} is taken; choose another", "constants")
        found[name] = as_number(name, number)
    return found


def as_number(name: str, value: Any) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the constant {name} must be a finite number, not {value!r}", "constants")


def as_text(constants: Mapping[str, float]) -> str:
    return ",".join(f"{name}={value!r}" for name, value in constants.items())
