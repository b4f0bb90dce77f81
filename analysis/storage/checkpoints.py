"""The whole state of a solver as plain arrays, so that a run can go on to the last digit."""

import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.storage.files import reading, replacing
from chain_model.arrays import Statistics
from chain_model.engine import Scheduler, Trend
from chain_model.simulation import Event, Simulation
from macro.solver import FieldSimulation


def save(path: Path, simulation: Simulation | FieldSimulation, notes: dict[str, Any]) -> None:
    header = {
        "frame": simulation.frame_index,
        "scheduler": asdict(simulation.scheduler),
        "notes": notes,
    }
    if isinstance(simulation, Simulation):
        colony = simulation.stepper.colony
        header |= {"rng": colony.rng.bit_generator.state, "next_id": colony.next_id}
        arrays = _flatten(simulation.stepper.chain) | _event_arrays(colony.events)
    else:
        arrays = _flatten(simulation.stepper.cells)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def restore(path: Path, simulation: Simulation | FieldSimulation) -> dict[str, Any]:
    """Put a new simulation into the saved state. Returns the notes that were saved with it."""
    with reading(path), np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
        header = json.loads(str(arrays["header"]))
        stats = Statistics(**header["scheduler"].pop("stats"))
        simulation.scheduler = Scheduler(**header["scheduler"], stats=stats)
        simulation.frame_index = header["frame"]
        if isinstance(simulation, Simulation):
            simulation.stepper.chain = _refill(simulation.stepper.chain, arrays)
            colony = simulation.stepper.colony
            colony.rng.bit_generator.state, colony.next_id = header["rng"], header["next_id"]
            colony.events = _events(arrays)
        else:
            simulation.stepper.cells = _refill(simulation.stepper.cells, arrays)
        return dict(header["notes"])


def _flatten(state: Any, prefix: str = "") -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name in (field.name for field in fields(state)):
        value = getattr(state, name)
        if isinstance(value, Trend):
            arrays |= _flatten(value, f"{name}.")
        elif isinstance(value, np.ndarray):
            arrays[prefix + name] = value
    return arrays


def _refill(state: Any, arrays: dict[str, Any]) -> Any:
    changes = {}
    for name in (field.name for field in fields(state)):
        if name in arrays:
            changes[name] = arrays[name]
        elif f"{name}.rate" in arrays:
            parts: Any = (arrays.get(f"{name}.{part.name}") for part in fields(Trend))
            changes[name] = Trend(*parts)
    return replace(state, **changes)


def _event_arrays(events: list[Event]) -> dict[str, Any]:
    pairs = [np.stack([e.ids, 0 * e.ids if e.parents is None else e.parents]) for e in events]
    return {
        "event_times": np.array([event.t for event in events]),
        "event_ends": np.cumsum([len(event.ids) for event in events], dtype=np.int64),
        "event_pairs": np.hstack([np.empty((2, 0), dtype=np.int64), *pairs]),
    }


def _events(arrays: dict[str, Any]) -> list[Event]:
    pairs = np.split(arrays["event_pairs"], arrays["event_ends"], axis=1)
    return [
        Event(float(t), ids, parents if parents.any() else None)
        for t, (ids, parents) in zip(arrays["event_times"], pairs, strict=False)
    ]
