"""Solara components that show a ChainModel, for any `SolaraViz` or a notebook."""

import solara
from mesa.visualization.utils import update_counter

from chain_app import charts
from chain_app.outlook import SHOWN_MOMENTS, watch
from chain_app.svg import Chart
from chain_model.model import ChainModel

__all__ = ["Dashboard", "DensityPanel", "MomentsPanel", "ParticlesPanel", "TrajectoriesPanel"]


def _row(drawn: list[Chart], least_width: int) -> str:
    layout = f"repeat(auto-fit,minmax(min({least_width}px,100%),1fr))"
    cells = "".join(chart.html() for chart in drawn)
    style = f"display:grid;gap:8px 14px;margin-bottom:8px;grid-template-columns:{layout}"
    return f'<div style="{style}">{cells}</div>'


def _over_time(model: ChainModel) -> str:
    seen = watch(model)
    return _row(
        [*(charts.moment(seen, name) for name in SHOWN_MOMENTS), charts.distance(seen)], 200
    )


def _show(html: str) -> None:
    update_counter.get()  # SolaraViz raises this count after each step, which redraws us
    solara.HTML(unsafe_innerHTML=html, style="width:100%")


@solara.component
def ParticlesPanel(model: ChainModel) -> None:
    """A `model`'s particles, with links coloured by compression and traits, and the drift."""
    _show(charts.particles(watch(model)).html())


@solara.component
def TrajectoriesPanel(model: ChainModel) -> None:
    """A `model`'s positions over time, with the lineage of a colony."""
    _show(charts.trajectories(watch(model)).html())


@solara.component
def DensityPanel(model: ChainModel) -> None:
    """A `model`'s density over the continuum's, with the threshold."""
    _show(charts.density(watch(model)).html())


@solara.component
def MomentsPanel(model: ChainModel) -> None:
    """A `model`'s centre of mass, variance, energy and distance from the continuum, over time."""
    _show(_over_time(model))


@solara.component
def Dashboard(model: ChainModel) -> None:
    """All four panels of a `model`, in a layout that follows the width."""
    seen = watch(model)
    middle = _row([charts.trajectories(seen), charts.density(seen)], 340)
    _show(_row([charts.particles(seen)], 340) + middle + _over_time(model))
