"""The verdict and the page of a backtest."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...core.names import capital, plain_name, within_sentence
from ...core.words import estimate, rounded, shown_unit
from ..render.blocks import Block, Bullets, Cell, Figure, Section, Table, Text
from ..render.dates import DateAxis
from ..render.page import render_page, run_banner
from ..render.panels import BLUE, GREY, INK, VERMILION, LegendEntry, Panel
from ..stored.age_bands import Rows, age_profiles
from ..stored.names import Names
from ..stored.stored_run import StoredRun
from .run_page.fit import survey_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOW_TO_READ = (
    "Each forecast is of the survey, with its sampling error and any other that the study gives it. About 95% of "
    "surveys should lie inside their forecasts, but the rows of one survey err together, so one survey says little. "
    "CRPS is the forecast's error, allowing for its spread: lower is better. The plain forecast is that the last "
    "survey of the same group still holds, with the errors of both surveys."
)
_LEGEND = (
    LegendEntry("Forecast, with its 95% interval", BLUE, "band"),
    LegendEntry("Survey, inside it", INK, "dot"),
    LegendEntry("Survey, outside it", VERMILION, "dot"),
    LegendEntry("Plain forecast", GREY, "ring"),
)


def verdict_sentences(summary: pd.DataFrame, labels: Mapping[str, str]) -> Iterator[str]:
    """For each measure, how many surveys lay inside their forecasts, and the score beside the plain forecast's."""
    for row in summary.to_dict("records"):
        factor, unit = shown_unit(row["unit"])
        unit = {"percent": " percentage points", "number": ""}.get(unit, f" {unit}")
        who = within_sentence(plain_name(row["groups"], labels))
        sentence = (
            f"{capital(plain_name(row['measure'], labels))} ({who}): {row['inside']} of "
            f"{row['targets']} inside their 95% forecasts; mean CRPS {rounded(factor * row['crps'])}{unit}"
        )
        ours = rounded(factor * row["crps_compared"])
        plain = rounded(factor * row["plain_crps"])
        if not row["compared"]:
            yield f"{sentence}. No earlier survey gives a plain forecast."
        elif row["compared"] == row["targets"]:
            yield f"{sentence}, against {plain} for the plain forecast."
        else:
            yield f"{sentence}. On the {row['compared']} with a plain forecast, {ours} against its {plain}."


def render_backtest(
    run: StoredRun, table: pd.DataFrame, verdict: Sequence[str], start: str, notes: Sequence[str]
) -> str:
    """`backtest.html`. `start` is the time from which targets were left out."""
    names = Names.of(run)
    scores: list[Block] = [Bullets("", verdict), Text(_HOW_TO_READ, "note")]
    if notes:
        scores.append(Bullets("Notes", notes))
    rows = [_row(names, row) for row in table.to_dict("records")]
    forecasts = [*_figures(run, table, names.labels), Table("", "Each target", rows, unfolded=30)]
    sections = [Section("scores", "Scores", scores), Section("forecasts", "Forecasts", forecasts)]
    lead = f"{run.record.title}, with the targets from {start} on left out. The fit itself is in report.html."
    return render_page(
        "base.html", title="Would the model have seen it coming?", lead=lead, verdict=run_banner(run), sections=sections
    )


def _row(names: Names, row: dict[Any, Any]) -> dict[str, str | Cell]:
    factor, unit = shown_unit(row["unit"])
    forecast = estimate(row["forecast_median"], row["forecast_low"], row["forecast_high"], factor)
    plain: str | Cell = "none"
    if np.isfinite(row["plain_crps"]):
        plain = Cell(rounded(factor * row["plain_median"]), f"CRPS {rounded(factor * row['plain_crps'])}")
    return {
        "Target": Cell(names.target(row["target"]), unit),
        "Survey": Cell(rounded(factor * row["estimate"]), "" if row["inside"] else "outside", not row["inside"]),
        "Forecast": Cell(forecast, f"CRPS {rounded(factor * row['crps'])}"),
        "Plain forecast": plain,
    }


def _figures(run: StoredRun, table: pd.DataFrame, labels: Mapping[str, str]) -> Iterator[Figure]:
    """A figure for each measure: a panel for each survey by age, and one through time for each other group."""
    profiles = list(age_profiles(table))
    others = table.drop(table.index[[row["row"] for rows in profiles for row in rows]])
    fitted = run.targets.loc[(run.targets["weight"] > 0) & run.targets["start"].notna()]
    for measure in dict.fromkeys(table["measure"]):
        panels = [
            _panel(survey_title(rows), rows, [row["age"] for row in rows], [], "Age")
            for rows in profiles
            if rows[0]["measure"] == measure
        ]
        for group, part in others.loc[others["measure"] == measure].groupby("group", sort=False):
            earlier = fitted.loc[(fitted["measure"] == measure) & (fitted["group"] == group)].to_dict("records")
            rows = part.to_dict("records")
            times = [_middle(row) for row in (*rows, *earlier)]
            dates = DateAxis.for_times(run.record.time_unit, run.record.time_origin, min(times), max(times))
            x_label = dates.title(min(times), max(times)) if dates else capital(run.record.time_unit)
            panels.append(_panel(capital(plain_name(group, labels)), rows, times[: len(rows)], earlier, x_label, dates))
        is_timed = (others["measure"] == measure).any()
        caption = "Grey dots are the earlier surveys, which were fitted." if is_timed else ""
        yield Figure(f"backtest_{measure}", capital(plain_name(measure, labels)), panels, caption, _LEGEND, shown=24)


def _middle(row: dict[Any, Any]) -> float:
    return (row["start"] + row["end"]) / 2


def _panel(title: str, rows: Rows, x: list[float], earlier: Rows, x_label: str, dates: DateAxis | None = None) -> Panel:
    factor, unit = shown_unit(rows[0]["unit"])
    alt = f"{title}: {sum(row['inside'] for row in rows)} of {len(rows)} surveys lie inside their 95% forecasts."
    return Panel(title, partial(_draw, rows, np.array(x), earlier, factor), x_label, capital(unit), alt, dates=dates)


def _draw(rows: Rows, x: np.ndarray, earlier: Rows, factor: float, axes: "Axes") -> None:
    def column(name: str, of: Rows = rows) -> np.ndarray:
        return factor * np.array([row[name] for row in of], dtype=float)

    inside = np.array([row["inside"] for row in rows])
    width = float(np.clip(120 / len(rows), 1.5, 8))
    axes.vlines(x, column("forecast_low"), column("forecast_high"), color=BLUE, alpha=0.35, linewidth=width)
    axes.plot(x, column("forecast_median"), "_", color=BLUE, markersize=width)
    axes.plot([_middle(row) for row in earlier], column("estimate", earlier), "o", color=GREY, markersize=2.5)
    axes.plot(x, column("plain_median"), "o", color=GREY, markerfacecolor="none", markersize=4.5)
    for chosen, colour in ((inside, INK), (~inside, VERMILION)):
        axes.plot(x[chosen], column("estimate")[chosen], "o", color=colour, markersize=3.5)
    if not earlier and not np.ptp(x):
        axes.set_xlim(x[0] - 3, x[0] + 3)
    else:
        axes.margins(x=0.06)
    if (column("forecast_low") >= 0).all() and not (column("estimate", [*rows, *earlier]) < 0).any():
        axes.set_ylim(bottom=0)
