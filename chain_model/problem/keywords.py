"""Keywords on their way into a problem and out of it: checked, merged, read and written out."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from chain_model.errors import InputError
from chain_model.problem.parameters import READING
from chain_model.tables import Curve, Particles, ReadOptions, is_table, read_curve, read_positions

_CURVES = {"density": ("x", "rho"), "force": ("w", "f"), "drift": ("x", "v")}


def read_tables(parameters: dict[str, Any], notes: list[str] | None = None) -> dict[str, Any]:
    """The parameters with the content of each table in place of its file.

    `notes` gains what was read, in words.
    """
    given = dict(parameters)
    options = ReadOptions(**{name: given.pop(name) for name in READING if name in given})
    for name in [name for name in _CURVES if name in given]:
        with blame(name):
            if is_table(given[name]):
                given[name] = read_curve(given[name], _CURVES[name], options, notes)
            else:
                given[name] = _function_source(given[name])
    if "positions" in given:
        with blame("positions"):
            ring = given.get("left") == "periodic"
            given["positions"] = read_positions(given["positions"], options, ring, notes)
    return given


def check_combination(given: dict[str, Any]) -> None:
    ring = given.get("left") == "periodic"
    method, placed = given.get("method", "adaptive"), "positions" in given
    conflicts = [
        (placed and "density" in given, "density", "give either density or positions, not both"),
        ("radius" in given and not placed, "radius", "radius goes with positions only; "
         "a density sets it to mass / (n · threshold)"),
        (placed and not ring and bool({"x_min", "x_max"} & given.keys()), "x_min",
         "x_min and x_max go with a density or a ring; positions set their own range"),
        (ring != (given.get("right") == "periodic"), "left",
         "left and right must both be periodic, or neither"),
        (method == "implicit-euler" and "dt" not in given, "dt", "implicit-euler needs dt"),
        (method == "adaptive" and "dt" in given, "dt", "dt contradicts method 'adaptive', which "
         "chooses its own steps; set method to 'implicit-euler', or leave dt out"),
    ]  # fmt: skip
    for found, name, message in conflicts:
        if found:
            raise InputError(message, name)


def _function_source(value: Any) -> Any:
    if isinstance(value, np.number):
        value = value.item()
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = float(value)  # so that a flag and a keyword give the same problem
    if isinstance(value, float) and not np.isfinite(value):
        raise InputError(f"{value} is not a finite number")
    if isinstance(value, bool) or not (callable(value) or isinstance(value, str | int | float)):
        raise InputError(f"expected a number, a formula, a callable or a table, not {value!r}")
    whole = isinstance(value, float) and abs(value) < 1e15 and value.is_integer()
    return int(value) if whole else value


@contextlib.contextmanager
def blame(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}", name) from error.__cause__


def plain(value: Any) -> Any:
    if isinstance(value, Curve | Particles):
        return value.to_dict()
    return value.tolist() if isinstance(value, np.ndarray) else value


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, less the parameters of `base` that the changes make obsolete."""
    obsolete: set[str] = set()
    if changes.get("positions") is not None:
        obsolete |= {"density", "n"}
        if changes.get("left", base.get("left")) != "periodic":
            obsolete |= {"x_min", "x_max"}
    if changes.get("density") is not None:
        obsolete |= {"positions", "radius"}
    if changes.get("method") == "adaptive":
        obsolete.add("dt")
    return {name: value for name, value in base.items() if name not in obsolete} | dict(changes)


def storable(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters as numbers, text, lists and dicts."""
    written = {name: plain(value) for name, value in parameters.items()}
    for name, value in written.items():
        if callable(value):
            raise InputError(
                f"{name} is a callable and cannot be stored; give a formula or a table"
            )
    return written
