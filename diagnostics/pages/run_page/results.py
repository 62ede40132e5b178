"""A model's results, each drawn by its kind: trajectories, curves and heatmaps."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ....core.names import capital, plain_unit
from ....core.words import is_given, number, percent, shown_unit
from ...render.blocks import Block, Figure, Text
from ...render.dates import DateAxis
from ...render.panels import BLUE, INK, VERMILION, LegendEntry, Panel, draw_band, series_keys
from ...stored.pooled import by_draw
from ...stored.summary import as_judged, median_and_interval, results_in
from .subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TIMES = 400


def _band(draws: np.ndarray) -> np.ndarray:
    """Median, low and high, for draws by time. An infinite figure leaves a gap."""
    band = median_and_interval(draws[None])
    return np.where(np.isfinite(band), band, np.nan)


def _gaps(result: xr.DataArray) -> str:
    share = float(np.isnan(result.values).mean(axis=(0, 1)).max()) if result.size else 0
    return f" In places up to {percent(share)} of draws are undefined; the bands describe the rest." if share else ""


def trajectories(subject: Subject) -> Iterator[Block]:
    targets = as_judged(subject.record.targets)
    for result in results_in(subject.record.draws, "trajectories"):
        factor, unit = shown_unit(result.attrs["unit"])
        group_dim, time_dim = result.dims[2:]
        kept = np.unique(np.linspace(0, result.shape[-1] - 1, _MOST_TIMES).round().astype(int))
        times, draws = result[time_dim].values[kept], by_draw(result)
        dated = targets.loc[(targets["measure"] == result.name) & targets["start"].notna()].to_dict("records")
        calendar = DateAxis.of(subject.record.info, times[0], times[-1])
        x_label = calendar.title(times[0], times[-1]) if calendar else subject.plain(time_dim)
        dates = [calendar.in_words(time) if calendar else f"at {x_label.lower()} {time:g}" for time in times[[0, -1]]]
        surveyed, others = [], []
        for position, group in enumerate(result[group_dim].values.tolist()):
            surveys = [row for row in dated if row["group"] == group]
            band = factor * _band(draws[:, position, kept])
            ends = [f"{subject.estimate(band[:, end])} {dates[end]}" for end in (0, -1)]
            alt = f"{result.attrs['label']}, {subject.plain(group)}, in {unit}: from {ends[0]} to {ends[1]}."
            draw = partial(_draw_trajectory, times, band, surveys, factor)
            panel = Panel(subject.plain(group), draw, x_label, capital(unit), alt, dates=calendar)
            (surveyed if surveys else others).append(panel)
        biased = any(is_given(row.get("bias")) for row in dated)
        caption = "Surveys with a bias are drawn as reported, and the model without it." if biased else ""
        yield Figure(
            f"trajectory_{result.name}",
            result.attrs["label"],
            surveyed + others,
            caption + _gaps(result),
            survey_legend(dated),
            shown=max(len(surveyed), 6),
        )


def survey_legend(surveys: Sequence[dict[Any, Any]]) -> list[LegendEntry]:
    legend = [LegendEntry("Model's median", BLUE), LegendEntry("95% interval", "#cce3f0", "band")]
    if any(row["weight"] > 0 for row in surveys):
        legend.append(LegendEntry("Survey, with its interval", INK, "dot"))
    if any(row["weight"] == 0 for row in surveys):
        legend.append(LegendEntry("Survey that was not fitted", VERMILION, "ring"))
    return legend


def _draw_trajectory(
    times: np.ndarray, band: np.ndarray, surveys: Sequence[dict[Any, Any]], factor: float, axes: "Axes"
) -> None:
    draw_band(axes, times, band[1], band[2], BLUE)
    axes.plot(times, band[0], color=BLUE)
    for is_fitted, colour, face in ((True, INK, INK), (False, VERMILION, "white")):
        if rows := [row for row in surveys if (row["weight"] > 0) == is_fitted]:
            start, end = (np.array([row[key] for row in rows], dtype=float) for key in ("start", "end"))
            middle, low, high = (
                factor * np.array([row[key] for row in rows], dtype=float) for key in ("estimate", "low", "high")
            )
            x, gap = (start + end) / 2, np.full(len(rows), np.nan)
            # Every interval, and every span of time, as one broken line.
            bars = np.c_[x, x, gap, start, end, gap].ravel(), np.c_[low, high, gap, middle, middle, gap].ravel()
            axes.plot(*bars, color=colour, linewidth=1 if len(rows) < 30 else 0.5)
            axes.plot(x, middle, "o", color=colour, markerfacecolor=face, markersize=3.5 if len(rows) < 30 else 2)
    if not (band < 0).any() and not any(row["low"] < 0 for row in surveys):
        axes.set_ylim(bottom=0)


def curves(subject: Subject) -> Iterator[Block]:
    for result in results_in(subject.record.draws, "curves"):
        dims = [str(dim) for dim in result.dims[2:]]
        *panel_dims, line_dim, x_dim = dims if len(dims) > 1 else ["", *dims]
        lines = result[line_dim].values.tolist() if line_dim else []
        keys = series_keys([subject.cell_name({line_dim: line}) for line in lines] or ["Median"])
        x = result[x_dim].values
        # Unevenly spaced values, such as horizons from 3 months to 20 years, would crowd at one end.
        named = x.dtype.kind not in "fiu" or (2 < len(x) <= 6 and np.diff(x).max() > 8 * np.diff(x).min())
        x_names = [subject.plain(value) for value in x.tolist()]
        factor, unit = shown_unit(result.attrs["unit"])
        cells = list(product(*(result[dim].values.tolist() for dim in panel_dims)))
        bands = factor * _band(by_draw(result)).reshape(3, len(cells), len(keys), len(x))
        panels = []
        for position, cell in enumerate(cells):
            title, band = subject.cell_name(dict(zip(panel_dims, cell, strict=True))), bands[:, position]
            ends = "; ".join(f"{key.label}, {subject.estimate(band[:, line, -1])}" for line, key in enumerate(keys))
            alt = f"{result.attrs['label']} ({unit}). {title} At {subject.plain(x_dim)} {x_names[-1]}: {ends}."
            draw = partial(_draw_curves, np.arange(len(x)) if named else x, band, keys, bands)
            panels.append(Panel(title, draw, subject.plain(x_dim), capital(unit), alt, x_names if named else ()))
        caption = "Lines are medians, and bands are 95% intervals." + _gaps(result)
        yield Figure(f"curves_{result.name}", result.attrs["label"], panels, caption, keys)


def _draw_curves(
    x: np.ndarray, band: np.ndarray, keys: Sequence[LegendEntry], all_panels: np.ndarray, axes: "Axes"
) -> None:
    for line, key in enumerate(keys):
        draw_band(axes, x, band[1, line], band[2, line], key.colour, 0.15)
        axes.plot(x, band[0, line], marker="o" if len(x) <= 8 else "", markersize=2.5, **key.line_style)
    if np.isfinite(all_panels).any():  # Panels share their scale, so that they can be compared.
        axes.update_datalim([(x[0], np.nanmin(all_panels)), (x[0], np.nanmax(all_panels))])
        axes.autoscale_view()


def heatmaps(subject: Subject) -> Iterator[Block]:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    for result in results_in(subject.record.draws, "heatmaps"):
        *panel_dims, y_dim, x_dim = (str(dim) for dim in result.dims)
        label, unit, threshold = result.attrs["label"], plain_unit(result.attrs["unit"]), result.attrs.get("threshold")
        values = np.ma.masked_invalid(result.values).reshape(-1, *result.shape[-2:])
        if not values.count():
            yield Text(f"{label}: undefined everywhere.", "note")
            continue
        levels = _levels(float(values.min()), float(values.max()))
        colours = [to_hex(colour) for colour in colormaps["Blues"](np.linspace(0.06, 0.8, len(levels) - 1))]
        legend = [
            LegendEntry(f"{number(low, 6)} to {number(high, 6)}", colour, "band")
            for low, high, colour in zip(levels, levels[1:], colours, strict=False)
        ]
        if threshold is not None:
            legend.append(LegendEntry(f"Threshold of {number(threshold)}", VERMILION))
        panels = []
        for cell, surface in zip(product(*(result[dim].values.tolist() for dim in panel_dims)), values, strict=True):
            title = subject.cell_name(dict(zip(panel_dims, cell, strict=True)))
            known = surface.compressed()
            reach = f"from {number(known.min())} to {number(known.max())} {unit}" if known.size else "undefined"
            draw = partial(
                _draw_heatmap, result[x_dim].values, result[y_dim].values, surface, levels, colours, threshold
            )
            panels.append(Panel(title, draw, subject.plain(x_dim), subject.plain(y_dim), f"{label}. {title}: {reach}."))
        caption = f"Unit: {unit}. This surface has no draws behind it, and so no interval."
        yield Figure(f"heatmap_{result.name}", label, panels, caption, legend)


def _levels(low: float, high: float) -> np.ndarray:
    from matplotlib.ticker import MaxNLocator

    levels = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high if high > low else low + 1))
    if low >= 0 and levels[0] == 0:  # Risks and ratios crowd near zero, so the first band is split.
        levels = np.r_[0, levels[1] / 5, levels[1] / 2, levels[1:]]
    return levels


def _draw_heatmap(
    x: np.ndarray,
    y: np.ndarray,
    surface: np.ndarray,
    levels: np.ndarray,
    colours: Sequence[str],
    threshold: float | None,
    axes: "Axes",
) -> None:
    axes.contourf(x, y, surface, levels=levels, colors=colours)
    if threshold is not None and surface.min() < threshold < surface.max():
        axes.contour(x, y, surface, levels=[threshold], colors=[VERMILION], linewidths=1.8)
