"""What each panel draws."""

from typing import Any

import numpy as np

from analysis.distances import Histogram
from analysis.paths import last_values, particle_paths
from analysis.plots.style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, kind_colour, with_unit
from chain_app.outlook import Watch
from chain_app.svg import Chart
from chain_model.arrays import Array
from chain_model.problem import TRAITS, traits
from chain_model.simulation import balance, frame_of

_MOST_LINKS, _MOST_PATHS, _MOST_STEPS, _MOST_POINTS = 400, 41, 400, 50
_MOST_KEYS = 8
_SHADES = ("#9A6FD0", "#5B84D6", "#2F9BB3", "#22A884", "#7AD151", "#D8C813")
_GREY = "#999999"
# Links up to each ω have this colour.
_COMPRESSION = (
    (0.6, "#D6248A", "ω < 0.6"),
    (0.8, RED, "< 0.8"),
    (0.999, ORANGE, "< 1"),
    (np.inf, SKY, "≥ 1"),
)
_TITLES = {"centre_of_mass": "Centre of mass", "variance": "Variance", "energy": "Energy"}


def particles(watch: Watch) -> Chart:
    run, problem, span = watch.run, watch.run.problem, watch.spans["x"]
    t, n = run.t[-1], len(run.omega[-1])
    chart = Chart(
        "particles", f"t = {t:.4g}", with_unit("position x", watch.run.problem), span, None, 60
    )
    if problem.resolved.drift.acts and not problem.resolved.drift.personal:
        _draw_drift(chart, watch, t)
    _draw_ends(chart, watch)
    if not n:
        chart.key("currentColor", "no particle is left")
        return chart
    stride, frame = -(-n // _MOST_LINKS), frame_of(run, -1)
    x, links = np.append(frame.x[:-1:stride], frame.x[-1]), np.arange(0, n, stride)
    omega = np.diff(x) / np.add.reduceat(frame.rest * frame.of_links(traits.SIZE), links)
    start, stop = x[:-1], x[1:]
    if problem.left == "periodic":  # two turns, of which the chart shows the part within its ends
        period = span[1] - span[0]
        x = x - period * np.ceil((x[0] - span[0]) / period)
        start, stop, omega = (
            np.append(x[:-1], x[:-1] + period),
            np.append(x[1:], x[1:] + period),
            np.tile(omega, 2),
        )
        x, links = start, np.tile(links, 2)
    kinds = np.searchsorted([limit for limit, _, _ in _COMPRESSION], omega)
    for kind, (_, colour, text) in enumerate(_COMPRESSION):
        chart.segments(start[kinds == kind], stop[kinds == kind], 0.5, colour, 22)
        chart.key(colour, text)
    for row, name in enumerate(watch.traits):
        values = np.broadcast_to(frame.of_links(TRAITS.index(name)), n)[links]
        level = 0.08 + 0.12 * (row % 2) + 0.62 * (row // 2 % 2)
        for colour, which in _by_trait(chart, watch, name, values):
            chart.segments(start[which], stop[which], level, colour, 8)
    if stride == 1:
        chart.segments(x, x, 0.5, "currentColor", float(np.clip(350 / n, 1.5, 9)))
    chart.key("currentColor", f"{n + (problem.left != 'periodic'):,} particles")
    return chart


def _by_trait(chart: Chart, watch: Watch, name: str, values: Array) -> list[tuple[str, Any]]:
    """Colours, each with the entries that have it. Adds their key to the chart."""
    if name == "kind":
        kinds = np.unique(values)
        for kind in kinds[:_MOST_KEYS]:
            chart.key(kind_colour(kind), f"kind {kind:.0f}")
        colours = np.array([*map(kind_colour, kinds)])[np.searchsorted(kinds, values)]
        return [(colour, colours == colour) for colour in np.unique(colours)]
    low, high = watch.traits[name]
    shades = np.minimum((values - low) / (high - low or 1) * len(_SHADES), len(_SHADES) - 1).astype(
        int
    )
    chart.key(_SHADES[0], f"{name} {low:.3g}")
    if high > low:
        chart.key(_SHADES[-1], f"to {high:.3g}")
    return [(colour, shades == k) for k, colour in enumerate(_SHADES)]


def _draw_ends(chart: Chart, watch: Watch) -> None:
    problem, books = watch.run.problem, frame_of(watch.run, -1).books
    for side, end in enumerate(problem.resolved.ends):
        if end in ("wall", "open") and books is not None:
            line = np.column_stack([[books[balance.LEFT_X + side]] * 2, [0.0, 1.0]])
            dashes, name = ("stroke-dasharray:4 5", "open end") if end == "open" else ("", "wall")
            chart.lines(
                [line], _GREY, 2 if dashes else 5, dashes, name * (not side or end != problem.left)
            )


def _draw_drift(chart: Chart, watch: Watch, t: float) -> None:
    problem, x = watch.run.problem, np.linspace(*chart.x, 200)
    velocity = np.nan_to_num(problem.resolved.drift(x, t))
    peak = max(
        np.abs(np.nan_to_num(problem.resolved.drift(x, time))).max()
        for time in np.linspace(0, problem.t_end, 12)
    )
    level = 0.5 + 0.48 * velocity / (peak or 1.0)
    outline = np.column_stack([np.pad(x, 1, mode="edge"), np.pad(level, 1, constant_values=0.5)])
    chart.lines(
        [outline],
        GREEN,
        1,
        f"fill:{GREEN};fill-opacity:0.2",
        f"drift, up to {peak:.3g}; above is to the right",
    )


def trajectories(watch: Watch) -> Chart:
    times = 0.0, watch.run.problem.t_end
    chart = Chart(
        "trajectories",
        "Paths, t upwards",
        with_unit("position x", watch.run.problem),
        watch.spans["x"],
        times,
        200,
    )
    paths = particle_paths(watch.run, _MOST_PATHS, _MOST_POINTS)
    if name := next(iter(watch.traits), None):
        lines = paths.founders + paths.offspring
        for colour, which in _by_trait(
            chart, watch, name, last_values(watch.run, name, paths.ids, _MOST_POINTS)
        ):
            chart.lines([lines[k] for k in np.flatnonzero(which)], colour, 1.3)
        return chart
    chart.lines(paths.founders, BLUE, 1.3)
    chart.lines(
        paths.offspring + paths.births,
        ORANGE,
        1.3,
        key="offspring" * watch.run.problem.resolved.turns_over,
    )
    return chart


def density(watch: Watch) -> Chart:
    run, field, k = watch.run, watch.outlook.field, len(watch.run.t) - 1
    chart = Chart(
        "density",
        with_unit("density ρ", run.problem).replace("d", "D", 1),
        with_unit("position x", watch.run.problem),
        watch.spans["x"],
        watch.spans["rho"],
        200,
    )
    if field is not None and k < len(field.t):
        outline = np.column_stack([np.pad(field.x, 1, mode="edge"), np.pad(field.rho[k], 1)])
        chart.lines([outline], ORANGE, 2, f"fill:{ORANGE};fill-opacity:0.25", "continuum")
    edges, rho = Histogram.steps_to_draw(run, k, _MOST_STEPS)
    chart.lines(
        [np.column_stack([np.repeat(edges, 2), np.pad(np.repeat(rho, 2), 1)])], BLUE, key="chain"
    )
    level = np.column_stack([chart.x, [run.problem.threshold] * 2])
    chart.lines([level], _GREY, 1.5, "stroke-dasharray:5 5", "threshold")
    return chart


def _series(watch: Watch, name: str) -> Array:
    """The first point stands twice, so that one frame shows as a dot."""
    return np.array([(row["t"], row[name]) for row in watch.rows[:1] + watch.rows])


def moment(watch: Watch, name: str) -> Chart:
    times = 0.0, watch.run.problem.t_end
    chart = Chart(
        name,
        _TITLES[name],
        with_unit("time t", watch.run.problem),
        times,
        watch.spans[name],
        95,
        x_ticks=2,
    )
    chart.lines([_series(watch, name)], BLUE, 2.5)
    return chart


def distance(watch: Watch) -> Chart:
    problem = watch.run.problem
    top = np.ceil(np.log10(problem.mass * max(1, problem.growth * problem.t_end)) - 1e-3)
    times, exponents = (0.0, problem.t_end), (top - 4, top)
    chart = Chart(
        "distance",
        "L¹ distance of the scales",
        with_unit("time t", watch.run.problem),
        times,
        exponents,
        95,
        True,
        2,
    )
    points = _series(watch, "distance")
    points[:, 1] = np.log10(np.maximum(points[:, 1], 10 ** exponents[0]))
    chart.lines([points], PURPLE, 2.5)
    return chart
