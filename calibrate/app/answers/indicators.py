"""A run's indicators by year, sex and age, beside the official ones."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from ....core.groups import Group
from ....core.names import capital, plain_name
from ..wording import say
from .runs import opened
from .study import Menu

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ...runs.run import Run

_ENDS = ("median", "low", "high")
_OFFICIAL_ENDS = ("official", "official_low", "official_high")
_GROUPS_DRAWN = 3
_YEARS_AHEAD = 6


@dataclass(frozen=True)
class IndicatorView:
    """One measure. `by_year` has the chosen group's rows, and `by_age` the chosen year's, for each of `sexes`."""

    measures: Menu
    groups: Menu
    years: list[str]
    measure: str
    group: str
    year: str
    unit: str
    source: str
    year_plots: dict[str, Markup]
    age_plots: dict[str, Markup]
    by_year: list[tuple[str, str, str]]
    sexes: list[str]
    by_age: dict[str, list[str]]


def indicator_view(folder: Path, digest: str, measure: str, group: str, year: str) -> IndicatorView:
    """Whatever is not asked for, or not known, is the first that has an official estimate, in the latest such year."""
    from ....core.words import shown_unit
    from ....diagnostics.render.panels import Panel
    from ....diagnostics.stored.age_bands import age_band

    run = opened(folder, digest)
    everything: Any = run.indicators
    measures = _menu(run, everything["measure"])
    measure = measure if measure in measures else next(iter(measures))
    ours = everything[everything["measure"] == measure]
    theirs: Any = run.official_in_full
    if theirs is not None:
        # One group may have two names.
        spelt = {Group.parse(name).name: name for name in ours["group"].unique()}
        theirs = theirs[theirs["measure"] == measure]
        theirs = theirs.assign(group=[spelt.get(Group.parse(name).name, name) for name in theirs["group"]])
    compared = [] if theirs is None else list(theirs["group"].unique())
    groups = _menu(run, [*compared, *ours["group"]])
    group = group if group in groups else next(iter(groups))
    years = [str(each) for each in sorted(ours["year"].unique())]
    latest = years[-1] if run.official is None else str(run.official["year"].max())
    year = year if year in years else latest if latest in years else years[-1]
    factor, unit = shown_unit(run.draws["indicators"][measure].attrs["unit"])

    def rows_of(name: str) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
        shown = ours[(ours["group"] == name) & (ours["year"] <= max(int(year), float(latest) + _YEARS_AHEAD))]
        return shown, theirs[theirs["group"] == name] if theirs is not None and name in compared else None

    def plot(title: str, along: str, draw: Any) -> Markup:
        alt = say("indicators.plot", what=measures[measure], title=title)
        return Panel("", draw, along, capital(unit), alt).svg

    drawn = list(dict.fromkeys([group, *groups]))[:_GROUPS_DRAWN]
    bands: dict[str, list[dict[str, Any]]] = {}
    for row in ours[ours["year"] == int(year)].to_dict("records"):
        if (band := age_band(row["group"])) and band[2] - band[1] == 5:
            bands.setdefault(capital(plain_name(band[0], {})), []).append(row | {"from": band[1], "age": band[1] + 2.5})
    top = factor * max((row["high"] for rows in bands.values() for row in rows), default=0)
    by_age: dict[str, list[str]] = {}
    for row in (row for rows in bands.values() for row in rows):
        by_age.setdefault(f"{row['from']}-{row['from'] + 4}", []).append(_ours(run, row, factor))
    return IndicatorView(
        measures=measures,
        groups=groups,
        years=years,
        measure=measure,
        group=group,
        year=year,
        unit=unit,
        source=run.record.official.source if run.record.official and group in compared else "",
        year_plots={
            groups[name]: plot(groups[name], say("indicators.year"), partial(_draw_years, *rows_of(name), factor))
            for name in drawn
        },
        age_plots={
            sex: plot(sex, say("review.age"), partial(_draw_ages, rows, factor, top)) for sex, rows in bands.items()
        },
        by_year=_by_year(run, *rows_of(group), factor),
        sexes=list(bands),
        by_age=by_age,
    )


def _menu(run: "Run", names: Any) -> Menu:
    return {name: capital(plain_name(name, run.record.labels)) for name in dict.fromkeys(names)}


def _ours(run: "Run", row: Any, factor: float) -> str:
    from ....core.words import estimate

    return estimate(row["median"], row["low"], row["high"], factor, run.record.ess_min or 1)


def _by_year(
    run: "Run", ours: "pd.DataFrame", theirs: "pd.DataFrame | None", factor: float
) -> list[tuple[str, str, str]]:
    """In a year with an official figure, ours is for the publisher's own timing, so that like stands beside like."""
    from ....diagnostics.pages.run_page.official import as_printed

    rows = {row["year"]: (_ours(run, row, factor), "") for row in ours.to_dict("records")}
    for row in [] if theirs is None else theirs.to_dict("records"):
        printed = as_printed(row, factor)
        rows[row["year"]] = _ours(run, row, factor), printed.text + f" ({printed.detail})" * bool(printed.detail)
    return [(f"{year:g}", *rows[year]) for year in sorted(rows, reverse=True)]


def _draw_years(ours: "pd.DataFrame", theirs: "pd.DataFrame | None", factor: float, axes: "Axes") -> None:
    import pandas as pd

    from ....diagnostics.render.panels import BLUE, ORANGE, draw_band

    if theirs is not None:
        ours = pd.concat([theirs, ours]).drop_duplicates("year").sort_values("year")
    for table, ends, colour, dashes in ((ours, _ENDS, BLUE, "-"), (theirs, _OFFICIAL_ENDS, ORANGE, "--")):
        if table is not None:
            middle, low, high = factor * table[list(ends)].to_numpy(float).T
            draw_band(axes, table["year"].to_numpy(), low, high, colour)
            axes.plot(table["year"].to_numpy(), middle, dashes, color=colour)
    axes.set_ylim(bottom=0)


def _draw_ages(rows: list[dict[str, Any]], factor: float, top: float, axes: "Axes") -> None:
    import numpy as np

    from ....diagnostics.render.panels import BLUE, draw_band

    ages = np.array([row["age"] for row in rows])
    middle, low, high = factor * np.array([[row[end] for end in _ENDS] for row in rows]).T
    draw_band(axes, ages, low, high, BLUE)
    axes.plot(ages, middle, color=BLUE)
    axes.set_ylim(0, 1.05 * top or 1)  # The sexes share a scale, so that they can be compared.
