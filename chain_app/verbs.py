"""What each verb of the command does."""

import contextlib
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
from tqdm import tqdm

import analysis
import chain_model
import macro
from analysis.catalogue import EXPERIMENTS
from analysis.limit import DEFAULT_NS
from analysis.storage.files import RUN_FILE, write_csv
from analysis.storage.reading import describe_run
from chain_model.arrays import Progress, stage
from chain_model.errors import InputError, NoteWarning, SolverError, unknown
from chain_model.problem import (
    PARAMETERS,
    READING,
    Problem,
    check_recorded,
    convert,
    flag,
    merge,
    read_tables,
    toml_files,
)
from chain_model.tables import ReadOptions, is_table, read_groups
from macro.solver import CELLS

_DRAWN_CELLS = 2048


def limit(arguments: Namespace) -> None:
    problem, out = _problem(_parameters(arguments)), _folder(arguments)
    ns: Any = _split(arguments.ns) if arguments.ns is not None else DEFAULT_NS
    check_recorded(problem, _DRAWN_CELLS, "cells")
    check_recorded(problem, problem.n + 1, "particles")
    with _progress("checking the limit") as report:
        table = analysis.check_limit(
            problem, ns, cells=arguments.cells, progress=stage(report, 0, 0.7)
        )
        run = chain_model.integrate(problem, progress=stage(report, 0.7, 0.8))
        field = macro.solve(
            problem.replace(method="adaptive"), _DRAWN_CELLS, progress=stage(report, 0.8, 1)
        )
    checks = pd.concat(
        analysis.check_theorems(result).assign(scale=scale)
        for scale, result in (("chain", run), ("continuum", field))
    )
    shown = table[["n", "l1_density", "l1_omega", "wasserstein", "order", "reference_error"]]
    print(
        shown.to_string(
            index=False,
            na_rep="",
            float_format="{:.2e}".format,
            formatters={"order": "{:.2f}".format},
        )
    )
    print(f"\n{table.attrs['verdict']}\n")
    for scale, rows in checks.groupby("scale"):
        print(_theorem_summary(str(scale), rows))

    from analysis.figures import both_scales

    write_csv(table, out / "limit.csv")
    write_csv(checks, out / "theorems.csv")
    with _figure(out / "densities.png", 2) as axes:
        both_scales(run, field, axes)
    with _figure(out / "trajectories.png") as ax:
        analysis.plots.trajectories(run, ax)
    with _figure(out / "convergence.png") as ax:
        analysis.plots.convergence(table, ax)
    print(f"\nWrote limit.csv, theorems.csv and three figures to {out}")


def _theorem_summary(scale: str, checks: pd.DataFrame) -> str:
    applied = checks[checks["applies"]]
    lines = [f"Theorems, {scale}: {applied['holds'].sum()} of {len(applied)} hold."]
    lines += [
        f"  VIOLATED: {row.check}, by {-row.margin:.1e}"
        for row in applied[~applied["holds"]].itertuples()
    ]
    lines += [f"  {row.check} {row.note}" for row in checks[~checks["applies"]].itertuples()]
    return "\n".join(lines)


def simulate(arguments: Namespace) -> None:
    problem, stored = _problem(_parameters(arguments)), _stored_run(arguments) or {}
    options = {name: stored[name] for name in ("cells", "format") if name in stored}
    options |= {name: value for name in ("cells", "format") if (value := getattr(arguments, name))}
    if options.get("cells") == "0":
        options["cells"] = 0
    try:
        with _progress("simulating") as report:
            analysis.simulate(
                problem, arguments.out, overwrite=arguments.overwrite, progress=report, **options
            )
    except SolverError as error:
        raise SolverError(f"{error}; {arguments.out} has the frames so far", error.t) from None
    density = describe_run(Path(arguments.out))["density"]
    print(f"The run is complete in {arguments.out}. Its density is that of the {density}.")


def figures(arguments: Namespace) -> int:
    from analysis.figures import PANELS, draw_all, draw_run

    if folder := _stored_folder(arguments):
        if flags := _flags(arguments):
            raise InputError(f"a stored run is drawn as it is; leave out {flag(next(iter(flags)))}")
        paths = draw_run(analysis.load(folder), _folder(arguments), arguments.format)
        print(f"Wrote {len(paths)} figures of the run to {arguments.out}")
        return 0
    panels, changes = PANELS, _read_tables(_parameters(arguments, named=False))
    if arguments.problem in EXPERIMENTS:
        panels = {stem: panel for stem, panel in PANELS.items() if panel[0] == arguments.problem}
        if not panels:
            raise InputError(f"the paper has no figure of {arguments.problem!r}; `limit` draws it")
    drawing = draw_all(_folder(arguments), arguments.format, panels, changes)
    faults = dict(tqdm(drawing, total=len(panels), unit="figure", delay=2, leave=False))
    faults = {stem: fault for stem, fault in faults.items() if fault}
    if len(faults) == len(panels):
        raise next(iter(faults.values()))
    count = len(panels) - len(faults)
    print(f"Wrote {count} figures, their captions and their problems to {arguments.out}")
    for stem, fault in faults.items():
        print(f"  left out {stem}: {fault}")
    return int(bool(faults))


def app(arguments: Namespace) -> int:
    from chain_app.server import serve

    return serve(
        _problem(_parameters(arguments)), arguments.host, arguments.port, not arguments.no_open
    )


def sweep(arguments: Namespace) -> int:
    vary: dict[str, list[str]] = {}
    for text in arguments.vary:
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"write --vary as in n=20,40, not {text!r}")
        vary.setdefault(name.strip().replace("-", "_"), []).extend(_split(values))
    for name in vary.keys() & PARAMETERS.keys():
        if getattr(arguments, name) is not None:
            raise InputError(f"{name} is both varied and set by {flag(name)}")
    names = ("replicates", "distance", "store_runs", "jobs", "scheduler", "overwrite")
    options = {name: getattr(arguments, name) for name in names}
    with warnings.catch_warnings(action="ignore", category=NoteWarning):
        table = analysis.sweep(
            _parameters(arguments),
            vary,
            arguments.out,
            cells=arguments.cells or CELLS.default,
            **options,
        )
    with _figure(Path(arguments.out) / "summary.png") as ax:
        analysis.plots.sweep(table, ax)
    failed = table[table["status"] != "ok"]
    print(f"{len(table) - len(failed)} of {len(table)} runs succeeded; see {arguments.out}")
    for _, row in failed.head(10).iterrows():
        print(f"  failed: {', '.join(f'{name}={row[name]}' for name in vary)}: {row['error']}")
    return int(len(failed) > 0)


def fit(arguments: Namespace) -> None:
    given, free = _parameters(arguments), _free(arguments)
    reading = ReadOptions(**{name: given.get(name) for name in READING})
    groups = read_groups(arguments.data, reading)
    results: dict[str, pd.DataFrame] = {}
    if "positions" not in given and not is_table(given.get("density")) and "at_time" in given:
        raise InputError("a fit takes all times, and starts from the first; leave out --at-time")
    for name, data in groups.items():
        extent = {"x_min": data.table["x"].min(), "x_max": data.table["x"].max()}
        problem = _problem(given if "positions" in given else extent | given)
        out = _folder(arguments)
        if len(groups) > 1:
            print(f"\n== {name}")
            out = out / f"{len(results) + 1}-{'-'.join(re.findall(r'[A-Za-z0-9]+', name))[:40]}"
            out.mkdir(exist_ok=True)
        results[name] = _fit_one(problem, data, free, arguments, out).table
    if len(groups) > 1:
        table = pd.concat(results, names=["group"]).reset_index()
        write_csv(table, Path(arguments.out) / "parameters.csv")
        print(f"\nThe parameters of all groups are in {Path(arguments.out) / 'parameters.csv'}")


def _free(arguments: Namespace) -> dict[str, Any]:
    free: dict[str, Any] = dict.fromkeys(_split(arguments.free))
    for text in _split(arguments.bounds):
        if not (found := re.fullmatch(r"(\w+) *=([^:]*):([^:]*)", text)):
            raise InputError(f"write --bounds as in diffusivity=1:100, not {text!r}")
        if found[1] not in free:
            raise InputError(f"{found[1]} has bounds, but is not among --free {arguments.free}")
        free[found[1]] = tuple(side.strip() or None for side in found.groups()[1:])
    return free


def _fit_one(problem: Problem, data: Any, free: Any, arguments: Namespace, out: Path) -> Any:
    names = ("cells", "binned", "weight_exponent", "use_spread")
    options = {name: getattr(arguments, name) for name in names}
    if arguments.compare:
        with _progress("fitting") as report:
            forces = _split(arguments.compare)
            ranking = analysis.compare_forces(
                problem, data, forces, free, progress=report, **options
            )
        result, ranking = ranking["fit"][0], ranking.drop(columns="fit")
        print(ranking.to_string(index=False, float_format="{:.5g}".format), end="\n\n")
        write_csv(ranking, out / "comparison.csv")
    else:
        with _progress("fitting") as report:
            result = analysis.fit(problem, data, free, progress=report, **options)
    print(result)
    write_csv(result.table.reset_index(), out / "parameters.csv")
    write_csv(result.predictions, out / "predictions.csv")
    (out / "fitted.toml").write_text(result.problem.to_toml(), encoding="utf-8")
    with _figure(out / "fit.png") as ax:
        analysis.plots.fit(result, ax)
    print(f"\nWrote the fit to {out}. To run it as agents: mesa-chain limit {out / 'fitted.toml'}")
    return result


def problem(arguments: Namespace) -> None:
    if given := _parameters(arguments):
        text = _problem(given, sys.stderr).to_toml()
        # TOML is UTF-8, but a shell may save this in any code page. Escapes survive them all.
        print(re.sub(r"[^\0-\x7f]", lambda found: f"\\U{ord(found[0]):08X}", text), end="")
    elif arguments.problem:
        print("# All parameters have their defaults.")
    else:
        for name, entry in EXPERIMENTS.items():
            print(f"{name:17}{entry.caption}")


def _problem(parameters: dict[str, Any], file: TextIO | None = None) -> Problem:
    """The problem, after saying what was read for it."""
    with warnings.catch_warnings(action="ignore", category=NoteWarning):
        made = Problem(**parameters)
    for note in made.notes:
        print(note, file=file)
    return made


def _read_tables(parameters: dict[str, Any]) -> dict[str, Any]:
    notes: list[str] = []
    with warnings.catch_warnings(action="ignore", category=NoteWarning):
        read = read_tables(parameters, notes)
    for note in notes:
        print(note)
    return read


def _parameters(arguments: Namespace, named: bool = True) -> dict[str, Any]:
    """The parameters of the PROBLEM argument, with the flags on top."""
    source, base = arguments.problem, {}
    if source in EXPERIMENTS:
        base = EXPERIMENTS[source].parameters if named else {}
    elif stored := _stored_run(arguments):
        base = {name: value for name, value in stored["parameters"].items() if value is not None}
    elif source is not None:
        if not Path(source).exists() and re.fullmatch(r"[\w-]+", source):
            raise InputError(
                unknown("verb or experiment", source, [*arguments.verbs, *EXPERIMENTS])
            )
        base = toml_files.read(source)
    return merge(base, _flags(arguments))


def _flags(arguments: Namespace) -> dict[str, Any]:
    return convert({name: getattr(arguments, name) for name in PARAMETERS})


def _stored_folder(arguments: Namespace) -> Path | None:
    if arguments.problem is None or arguments.problem in EXPERIMENTS:
        return None
    path = Path(arguments.problem)
    folder = path.parent if path.name == RUN_FILE else path
    return folder if folder.is_dir() else None


def _stored_run(arguments: Namespace) -> dict[str, Any] | None:
    folder = _stored_folder(arguments)
    return describe_run(folder) if folder else None


def _split(text: str) -> list[str]:
    """The items of a list with commas. Those within a formula's brackets do not count."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def _folder(arguments: Namespace) -> Path:
    folder = Path(arguments.out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextlib.contextmanager
def _progress(label: str) -> Iterator[Progress]:
    layout = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(
        total=1.0, desc=label, delay=2, leave=False, miniters=0, mininterval=0.25, bar_format=layout
    ) as bar:

        def report(done: float) -> None:
            bar.update(max(min(done, 0.999) - bar.n, 0.0))

        yield report


@contextlib.contextmanager
def _figure(path: Path, panels: int = 1) -> Iterator[Any]:
    from analysis.plots.style import new_figure

    figure, axes = new_figure(panels, sharex=True, sharey=True)
    yield axes
    figure.savefig(path)
