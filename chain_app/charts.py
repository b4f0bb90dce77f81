"""What each panel draws."""

import numpy as np

from analysis.distances import Histogram
from analysis.paths import particle_paths
from analysis.plots.style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY
from chain_app.outlook import Watch
from chain_app.svg import Chart
from chain_model.arrays import Array

_MOST_LINKS, _MOST_PATHS, _MOST_STEPS = 500, 60, 600
_GREY = "#999999"
# Links up to each ω have this colour.
_COMPRESSION = (
    (0.6, "#8C2D04", "ω < 0.6"),
    (0.8, RED, "< 0.8"),
    (0.999, ORANGE, "< 1"),
    (np.inf, SKY, "≥ 1"),
)
_TITLES = {"centre_of_mass": "Centre of mass", "variance": "Variance", "energy": "Energy"}


def particles(watch: Watch) -> Chart:
    run, problem, span = watch.run, watch.run.problem, watch.spans["x"]
    t, n = run.t[-1], len(run.omega[-1])
    chart = Chart("particles", f"t = {t:.4g}", "position x", span, None, 70)
    if problem.resolved.drift.acts:
        _draw_drift(chart, watch, t)
    stride = -(-n // _MOST_LINKS)
    x = np.append(run.x[-1][:-1:stride], run.x[-1][-1])
    omega = np.diff(x) / np.add.reduceat(run.rest[-1], np.arange(0, n, stride))
    start, stop = x[:-1], x[1:]
    if problem.left == "periodic":  # two turns, of which the chart shows the part within its ends
        period = span[1] - span[0]
        x = x - period * np.ceil((x[0] - span[0]) / period)
        start, stop, omega = (
            np.append(x[:-1], x[:-1] + period),
            np.append(x[1:], x[1:] + period),
            np.tile(omega, 2),
        )
        x = start
    kinds = np.searchsorted([limit for limit, _, _ in _COMPRESSION], omega)
    for kind, (_, colour, text) in enumerate(_COMPRESSION):
        chart.segments(start[kinds == kind], stop[kinds == kind], 0.5, colour, 22)
        chart.key(colour, text)
    if stride == 1:
        chart.segments(x, x, 0.5, "currentColor", float(np.clip(350 / n, 1.5, 9)))
    chart.key("currentColor", f"{n + (problem.left != 'periodic'):,} particles")
    return chart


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
        "trajectories", "Trajectories, with t upwards", "position x", watch.spans["x"], times, 250
    )
    paths = particle_paths(watch.run, _MOST_PATHS)
    chart.lines(paths.founders, BLUE, 1.3)
    chart.lines(
        paths.offspring + paths.births,
        ORANGE,
        1.3,
        key="offspring" * bool(watch.run.problem.growth),
    )
    return chart


def density(watch: Watch) -> Chart:
    run, field, k = watch.run, watch.outlook.field, len(watch.run.t) - 1
    chart = Chart("density", "Density ρ", "position x", watch.spans["x"], watch.spans["rho"], 250)
    if field is not None and k < len(field.t):
        outline = np.column_stack([np.pad(field.x, 1, mode="edge"), np.pad(field.rho[k], 1)])
        chart.lines([outline], ORANGE, 2, f"fill:{ORANGE};fill-opacity:0.25", "continuum")
    edges, rho = Histogram.of(run, k).drawable(run.problem.x_min, _MOST_STEPS)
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
    chart = Chart(name, _TITLES[name], "time t", times, watch.spans[name], 120, x_ticks=2)
    chart.lines([_series(watch, name)], BLUE, 2.5)
    return chart


def distance(watch: Watch) -> Chart:
    problem = watch.run.problem
    top = np.ceil(np.log10(problem.mass * max(1, problem.growth * problem.t_end)) - 1e-3)
    times, exponents = (0.0, problem.t_end), (top - 4, top)
    chart = Chart("distance", "L¹ distance of the scales", "time t", times, exponents, 120, True, 2)
    points = _series(watch, "distance")
    points[:, 1] = np.log10(np.maximum(points[:, 1], 10 ** exponents[0]))
    chart.lines([points], PURPLE, 2.5)
    return chart
