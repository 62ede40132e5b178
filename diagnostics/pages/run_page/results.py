"""A model's results, each shown by its kind: trajectories, curves, tables of outcomes and heatmaps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ....core.groups import Group
from ....core.names import capital, plain_unit, within_sentence
from ....core.words import is_given, number, percent, shown_unit
from ...render.blocks import Block, Cell, Figure, Table, Text
from ...render.dates import DateAxis
from ...render.panels import BLUE, DASHES, INK, ORANGE, VERMILION, LegendEntry, Panel, draw_band, series_keys
from ...stored.age_bands import Rows
from ...stored.posterior import by_draw
from ...stored.summary import median_and_interval, results_in
from .view import RunView, joined, summary_in, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TIMES = 400
_MOST_COLUMNS = 6
_MOST_CELLS = 3000
_OFFICIAL_LINE = LegendEntry("", ORANGE, dashes=DASHES[1])


def trajectories(view: RunView) -> Iterator[Figure]:
    """A figure for each result that runs through time, with a panel a group, and the surveys and official series on it.

    One that names its present shows only that. A last figure then has the whole course of such results.
    """
    whole = []
    for result in results_in(view.run.draws, "trajectories"):
        courses = list(_courses(view, result))
        present = result.attrs.get("present")
        if present is not None:
            # Its first group stands for it, with any whose surveys would not be drawn otherwise.
            whole += [each for each in courses if each is courses[0] or each.within(*present).surveys != each.surveys]
            courses = [each.within(*present) for each in courses]
        courses.sort(key=lambda each: not (each.surveys or each.official))
        panels = [_course_panel(view, each, view.plain(each.group)) for each in courses]
        is_biased = any(is_given(row.get("bias")) for each in courses for row in each.surveys)
        caption = "Surveys with a bias are drawn as reported, and the model without it." if is_biased else ""
        caption += _undefined_remark(result)
        shown = max(sum(bool(each.surveys or each.official) for each in courses), 6)
        yield Figure(f"trajectory_{result.name}", result.attrs["label"], panels, caption, _legend(view, courses), shown)
    if whole:
        panels = [
            _course_panel(view, each, f"{each.label}: {within_sentence(view.plain(each.group))}") for each in whole
        ]
        yield Figure("whole_course", "The whole course", panels, "", _legend(view, whole), len(panels))


@dataclass(frozen=True)
class _Course:
    """One group's trajectory, as its median, low and high by time, with the rows that are drawn on it."""

    label: str
    unit: str
    group: str
    time_dim: str
    times: np.ndarray
    band: np.ndarray
    surveys: Rows
    official: Rows

    def within(self, first: float, last: float) -> "_Course":
        def inside(rows: Rows) -> Rows:
            return [row for row in rows if first <= row["start"] and row["end"] <= last]

        kept = (first <= self.times) & (self.times <= last)
        if not kept.any():
            return self
        rows = {"surveys": inside(self.surveys), "official": inside(self.official)}
        return replace(self, times=self.times[kept], band=self.band[:, kept], **rows)


def _courses(view: RunView, result: xr.DataArray) -> Iterator[_Course]:
    def of_measure(table: pd.DataFrame | None) -> Rows:
        return [] if table is None else table.loc[table["measure"] == result.name].to_dict("records")

    def of_group(rows: Rows, group: str) -> Rows:
        return [row for row in rows if Group.parse(row["group"]).name == Group.parse(str(group)).name]

    surveys = of_measure(view.surveys.loc[view.surveys["start"].notna()])
    official = sorted(of_measure(view.run.official_in_full), key=lambda row: row["end"])
    group_dim, time_dim = result.dims[2:]
    kept = np.unique(np.linspace(0, result.shape[-1] - 1, _MOST_TIMES).round().astype(int))
    draws = by_draw(result)
    for position, group in enumerate(result[group_dim].values.tolist()):
        yield _Course(
            result.attrs["label"],
            result.attrs["unit"],
            group,
            str(time_dim),
            result[time_dim].values[kept],
            _band(draws[:, position, kept]),
            of_group(surveys, group),
            of_group(official, group),
        )


def _course_panel(view: RunView, course: _Course, title: str) -> Panel:
    record = view.run.record
    factor, unit = shown_unit(course.unit)
    ends = course.times[[0, -1]]
    calendar = DateAxis.for_times(record.time_unit, record.time_origin, *ends)
    x_label = calendar.title(*ends) if calendar else view.plain(course.time_dim)
    first, last = (calendar.in_words(time) if calendar else f"at {x_label.lower()} {time:g}" for time in ends)
    band = factor * course.band
    change = f"from {view.estimate(band[:, 0])} {first} to {view.estimate(band[:, -1])} {last}"
    alt = f"{course.label}, {view.plain(course.group)}, in {unit}: {change}."
    return Panel(title, partial(_draw_course, course, factor), x_label, capital(unit), alt, dates=calendar)


def _legend(view: RunView, courses: Sequence[_Course]) -> list[LegendEntry]:
    legend = survey_legend([row for each in courses for row in each.surveys])
    official = view.run.record.official
    if official and any(each.official for each in courses):
        label = f"{official.source}, a model's estimate{', fitted' if official.is_fitted else ''}, with its bounds"
        legend.append(replace(_OFFICIAL_LINE, label=label))
    return legend


def survey_legend(surveys: Rows) -> list[LegendEntry]:
    """The legend of a plot of the model through these surveys."""
    legend = [LegendEntry("Model's median", BLUE), LegendEntry("95% interval", "#cce3f0", "band")]
    given = "Survey or model's estimate" if any(row.get("modelled") for row in surveys) else "Survey"
    if any(row["weight"] > 0 for row in surveys):
        legend.append(LegendEntry(f"{given}, with its interval", INK, "dot"))
    if any(row["weight"] == 0 for row in surveys):
        legend.append(LegendEntry(f"{given} that was not fitted", VERMILION, "ring"))
    return legend


def surveys_by_style(surveys: Rows) -> Iterator[tuple[Rows, str, str]]:
    """The fitted surveys and then the others, each with the colours of their markers' edge and face."""
    if fitted := [row for row in surveys if row["weight"] > 0]:
        yield fitted, INK, INK
    if held_out := [row for row in surveys if row["weight"] == 0]:
        yield held_out, VERMILION, "white"


def _draw_course(course: _Course, factor: float, axes: "Axes") -> None:
    band = factor * course.band
    surveys = course.surveys
    if rows := course.official:
        x = np.array([(row["start"] + row["end"]) / 2 for row in rows])
        # A figure that is published only as a limit, such as under 0.1%, has its band and no line.
        figures = [
            (np.nan if row["is_limit"] else row["official"], row["official_low"], row["official_high"]) for row in rows
        ]
        middle, low, high = factor * np.array(figures).T
        draw_band(axes, x, low, high, ORANGE, 0.15)
        axes.plot(x, middle, marker="s" if len(rows) < 5 else "", markersize=3, **_OFFICIAL_LINE.line_style)
    draw_band(axes, course.times, band[1], band[2], BLUE)
    axes.plot(course.times, band[0], color=BLUE)
    for rows, colour, face in surveys_by_style(surveys):
        start, end = np.array([(row["start"], row["end"]) for row in rows], dtype=float).T
        middle, low, high = (
            factor * np.array([(row["estimate"], row["low"], row["high"]) for row in rows], dtype=float).T
        )
        x = (start + end) / 2
        gap = np.full(len(rows), np.nan)
        # Every interval, and every span of time, as one broken line.
        bars_x = np.c_[x, x, gap, start, end, gap].ravel()
        bars_y = np.c_[low, high, gap, middle, middle, gap].ravel()
        is_crowded = len(rows) >= 30
        axes.plot(bars_x, bars_y, color=colour, linewidth=0.5 if is_crowded else 1)
        axes.plot(x, middle, "o", color=colour, markerfacecolor=face, markersize=2 if is_crowded else 3.5)
    if not (band < 0).any() and not any(row["low"] < 0 for row in surveys):
        axes.set_ylim(bottom=0)


def curves(view: RunView) -> Iterator[Block]:
    """A figure for each set of curves. The last dimension is x, the one before gives lines, and the rest panels."""
    for result in results_in(view.run.draws, "curves"):
        label = result.attrs["label"]
        factor, unit = shown_unit(result.attrs["unit"])
        dims = [str(dim) for dim in result.dims[2:]]
        *panel_dims, line_dim, x_dim = dims if len(dims) > 1 else ["", *dims]
        lines = result[line_dim].values.tolist() if line_dim else []
        keys = series_keys([view.cell_name({line_dim: line}) for line in lines] or ["Median"])
        x = result[x_dim].values
        x_names = [view.plain(value) for value in x.tolist()]
        # Unevenly spaced values, such as horizons from 3 months to 20 years, would crowd at one end.
        is_named = x.dtype.kind not in "fiu" or (2 < len(x) <= 6 and np.diff(x).max() > 8 * np.diff(x).min())
        titles = view.cell_names(result, panel_dims)
        bands = factor * _band(by_draw(result)).reshape(3, len(titles), len(keys), len(x))
        panels = []
        for position, title in enumerate(titles):
            band = bands[:, position]
            ends = "; ".join(f"{key.label}, {view.estimate(band[:, line, -1])}" for line, key in enumerate(keys))
            alt = f"{label} ({unit}). {title} At {view.plain(x_dim)} {x_names[-1]}: {ends}."
            draw = partial(_draw_curves, np.arange(len(x)) if is_named else x, band, keys, bands)
            panels.append(Panel(title, draw, view.plain(x_dim), capital(unit), alt, x_names if is_named else ()))
        caption = "Lines are medians, and bands are 95% intervals." + _undefined_remark(result)
        yield Figure(f"curves_{result.name}", label, panels, caption, keys)


def _draw_curves(
    x: np.ndarray, band: np.ndarray, keys: Sequence[LegendEntry], all_panels: np.ndarray, axes: "Axes"
) -> None:
    for line, key in enumerate(keys):
        draw_band(axes, x, band[1, line], band[2, line], key.colour, 0.15)
        axes.plot(x, band[0, line], marker="o" if len(x) <= 8 else "", markersize=2.5, **key.line_style)
    if np.isfinite(all_panels).any():  # Panels share their scale, so that they can be compared.
        axes.update_datalim([(x[0], np.nanmin(all_panels)), (x[0], np.nanmax(all_panels))])
        axes.autoscale_view()


def _band(draws: np.ndarray) -> np.ndarray:
    """Median, low and high, for draws by time. An infinite figure leaves a gap."""
    band = median_and_interval(draws[None])
    return np.where(np.isfinite(band), band, np.nan)


def _undefined_remark(result: xr.DataArray) -> str:
    share = float(np.isnan(result.values).mean(axis=(0, 1)).max()) if result.size else 0
    return f" In places up to {percent(share)} of draws are undefined; the bands describe the rest." if share else ""


def outcome_tables(view: RunView) -> Iterator[Block]:
    """Every outcome, in tables that spread one dimension across the columns.

    Outcomes that fill one row share a table with their like. Any other has its own, folded away if long.
    """
    table = view.run.outcomes
    outcomes = list(results_in(view.run.draws, "outcomes"))
    if not outcomes:
        return
    yield Table("outcomes", "Every outcome", [], table)
    shared: dict[str, list[dict[str, str | Cell]]] = defaultdict(list)
    own = []
    for outcome in outcomes:
        label = outcome.attrs["label"]
        unit = "chance" if outcome.attrs["chance"] else plain_unit(outcome.attrs["unit"])
        across = _dimension_across(outcome)
        cells = table.loc[table["outcome"] == outcome.name].to_dict("records")
        rows = _outcome_rows(view, outcome, across, cells, _MOST_CELLS // len(outcomes))
        columns = {heading for row in [*shared.get(across, []), rows[0]] for heading in row} - {"Outcome"}
        is_one_row = all(dim == across for dim in outcome.dims[2:])
        if is_one_row and len(columns) <= _MOST_COLUMNS:
            shared[across].append({"Outcome": Cell(label, unit), **rows[0]})
            continue
        count = len(cells) // outcome.sizes.get(across, 1)
        caption = f"The first {len(rows)} of {count:,} rows; outcomes.csv has all." if count > len(rows) else ""
        own.append(Table("", with_unit(label, unit), rows, caption=caption, unfolded=4 if count <= 4 else 0))
    for rows in shared.values():
        headings = list(dict.fromkeys(heading for row in rows for heading in row))
        filled = [{heading: row.get(heading, "") for heading in headings} for row in rows]
        yield Table("", "Outcomes: median, and 95% interval", filled, unfolded=30)
    yield from own


def _dimension_across(outcome: xr.DataArray) -> str:
    """The last dimension that fits across a page, if any does."""
    return next((str(dim) for dim in reversed(outcome.dims[2:]) if 1 < outcome.sizes[dim] <= _MOST_COLUMNS), "")


def _outcome_rows(
    view: RunView, outcome: xr.DataArray, across: str, cells: Rows, most_cells: int
) -> list[dict[str, str | Cell]]:
    dims = [str(dim) for dim in outcome.dims[2:]]
    down = [dim for dim in dims if dim != across]
    draws = by_draw(outcome).reshape(-1, len(cells))
    headings = ["Median (95%)"]
    positions = np.arange(len(cells)).reshape(outcome.shape[2:])
    if across:
        headings = view.cell_names(outcome, [across])
        positions = np.moveaxis(positions, dims.index(across), -1)
    positions = positions.reshape(-1, len(headings))[: max(most_cells // len(headings), 10)]
    labels = product(*(outcome[dim].values.tolist() for dim in down))
    rows = []
    for label, in_row in zip(labels, positions, strict=False):
        row: dict[str, str | Cell] = {"Of": view.cell_name(dict(zip(down, label, strict=True)))} if down else {}
        for heading, at in zip(headings, in_row, strict=True):
            row[heading] = _outcome_cell(view, cells[at], outcome.attrs["chance"], draws[:, at])
        rows.append(row)
    return rows


def _outcome_cell(view: RunView, cell: dict[Any, Any], is_chance: bool, draws: np.ndarray) -> Cell:
    undefined = view.undefined_in(cell.get("undefined"))
    if is_chance:
        return Cell(view.percent(cell["median"] / 100), undefined)
    middle, interval = view.estimate_in_parts(summary_in(cell), draws)
    return Cell(middle, joined("; ", interval, undefined))


def heatmaps(view: RunView) -> Iterator[Block]:
    """A figure for each surface. Its last two dimensions are y and x, and the rest have a panel each."""
    for result in results_in(view.run.draws, "heatmaps"):
        if np.isfinite(result.values).any():
            yield _heatmap_figure(view, result)
        else:
            yield Text(f"{result.attrs['label']}: undefined everywhere.", "note")


def _heatmap_figure(view: RunView, result: xr.DataArray) -> Figure:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    *panel_dims, y_dim, x_dim = (str(dim) for dim in result.dims)
    label = result.attrs["label"]
    unit = plain_unit(result.attrs["unit"])
    threshold = result.attrs.get("threshold")
    values = np.ma.masked_invalid(result.values).reshape(-1, *result.shape[-2:])
    levels = _levels(float(values.min()), float(values.max()))
    colours = [to_hex(colour) for colour in colormaps["Blues"](np.linspace(0.06, 0.8, len(levels) - 1))]
    legend = [
        LegendEntry(f"{number(low, 6)} to {number(high, 6)}", colour, "band")
        for low, high, colour in zip(levels, levels[1:], colours, strict=False)
    ]
    if threshold is not None:
        legend.append(LegendEntry(f"Threshold of {number(threshold)}", VERMILION))
    panels = []
    for title, surface in zip(view.cell_names(result, panel_dims), values, strict=True):
        known = surface.compressed()
        reach = f"from {number(known.min())} to {number(known.max())} {unit}" if known.size else "undefined"
        draw = partial(_draw_heatmap, result[x_dim].values, result[y_dim].values, surface, levels, colours, threshold)
        panels.append(Panel(title, draw, view.plain(x_dim), view.plain(y_dim), f"{label}. {title}: {reach}."))
    caption = f"Unit: {unit}. This surface has no draws behind it, and so no interval."
    return Figure(f"heatmap_{result.name}", label, panels, caption, legend)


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
