"""The verb `fit`."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import analysis
from analysis.storage.files import write_csv
from chain_app.arguments import (
    figure_file,
    make_problem,
    out_folder,
    parameters_of,
    progress_bar,
    split,
)
from chain_model.errors import InputError
from chain_model.problem import (
    READING,
    Problem,
    flag,
)
from chain_model.tables import ReadOptions, is_table, read_groups
from chain_model.tables.trackers import holds_tracks


def fit_files(arguments: Namespace) -> None:
    given = parameters_of(arguments)
    free = _free(arguments, given)
    reading = ReadOptions(**{name: given.get(name) for name in READING})
    if all(holds_tracks(file, reading) for file in arguments.data):
        _fit_tracks(given, free, arguments)
        return
    if len(arguments.data) > 1:
        raise InputError("several files can be fitted together only if all hold tracks")
    for name in ("window", "loop", "length", "frame_rate"):
        if getattr(arguments, name):
            raise InputError(
                f"{flag(name)} goes with tracks, but this file names none, or has densities"
            )
    groups = read_groups(arguments.data[0], reading)
    results: dict[str, pd.DataFrame] = {}
    if "positions" not in given and not is_table(given.get("density")) and "at_time" in given:
        raise InputError("a fit takes all times, and starts from the first; leave out --at-time")
    for name, data in groups.items():
        extent = {"x_min": data.table["x"].min(), "x_max": data.table["x"].max()}
        problem = make_problem(given if "positions" in given else extent | given)
        out = out_folder(arguments)
        if len(groups) > 1:
            print(f"\n== {name}")
            out = out / f"{len(results) + 1}-{'-'.join(re.findall(r'[A-Za-z0-9]+', name))[:40]}"
            out.mkdir(exist_ok=True)
        results[name] = _fit_one(problem, data, free, arguments, out).table
    if len(groups) > 1:
        table = pd.concat(results, names=["group"]).reset_index()
        write_csv(table, Path(arguments.out) / "parameters.csv")
        print(f"\nThe parameters of all groups are in {Path(arguments.out) / 'parameters.csv'}")


def _fit_tracks(given: dict[str, Any], free: dict[str, Any], arguments: Namespace) -> None:
    for name in {"at_time", "group"} & given.keys():
        raise InputError(f"a fit takes all tracks and times; leave out {flag(name)}")
    reading = {name: given.pop(name, None) for name in ("columns", "decimal", "sheet")}
    reading |= {name: getattr(arguments, name) for name in ("loop", "length", "frame_rate")}
    if given.get("left") == "periodic":
        period = given["x_max"] - given.get("x_min", 0.0) if "x_max" in given else None
        reading |= {"loop": True, "length": arguments.length or period}
    tables = [analysis.read_tracks(file, **reading) for file in arguments.data]
    if "radius" in given and not {"positions", "density"} & given.keys():
        given |= {"positions": tables[0], "at_time": tables[0]["t"].iloc[0]}
    out = out_folder(arguments)
    result = _fit_one(make_problem(given), tables, free, arguments, out)
    if "rho" in result.problem.resolved.drift.uses:
        with figure_file(out / "speed_density.png") as ax:
            analysis.plots.speed_density(
                tables, ax, result, arguments.window and float(arguments.window)
            )


def _free(arguments: Namespace, given: dict[str, Any]) -> dict[str, Any]:
    if arguments.free is None:
        arguments.free = ",".join(given.get("constants", ["diffusivity"]))
    free: dict[str, Any] = dict.fromkeys(split(arguments.free))
    for text in split(arguments.bounds):
        if not (found := re.fullmatch(r"(\w+) *=([^:]*):([^:]*)", text)):
            raise InputError(f"write --bounds as in diffusivity=1:100, not {text!r}")
        if found[1] not in free:
            raise InputError(f"{found[1]} has bounds, but is not among --free {arguments.free}")
        free[found[1]] = tuple(side.strip() or None for side in found.groups()[1:])
    return free


def _fit_one(problem: Problem, data: Any, free: Any, arguments: Namespace, out: Path) -> Any:
    names = ("cells", "binned", "weight_exponent", "use_spread", "window")
    options = {name: getattr(arguments, name) for name in names}
    if arguments.compare:
        with progress_bar("fitting") as report:
            forces = split(arguments.compare)
            ranking = analysis.compare_forces(
                problem, data, forces, free, progress=report, **options
            )
        result, ranking = ranking["fit"][0], ranking.drop(columns="fit")
        print(ranking.to_string(index=False, float_format="{:.5g}".format), end="\n\n")
        write_csv(ranking, out / "comparison.csv")
    else:
        with progress_bar("fitting") as report:
            result = analysis.fit(problem, data, free, progress=report, **options)
    print(result)
    write_csv(result.table.reset_index(), out / "parameters.csv")
    write_csv(result.predictions, out / "predictions.csv")
    (out / "fitted.toml").write_text(result.problem.to_toml(), encoding="utf-8")
    with figure_file(out / "fit.png") as ax:
        analysis.plots.fit(result, ax)
    if result.force is not None:
        write_csv(result.force, out / "force.csv")
        with figure_file(out / "force.png") as ax:
            analysis.plots.force(result, ax)
    print(f"\nWrote the fit to {out}. To run it as agents: mesa-chain limit {out / 'fitted.toml'}")
    return result
