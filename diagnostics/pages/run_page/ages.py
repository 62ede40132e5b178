"""The fit by age and sex, through each survey that has them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ....core.names import capital, plain_name, time_in_words
from ....core.words import is_given, shown_unit
from ...render.blocks import Block, Figure
from ...render.panels import BLUE, INK, VERMILION, Panel, draw_band
from ...stored.age_bands import Rows, age_profiles
from ...stored.summary import as_judged
from .results import survey_legend
from .subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_age(subject: Subject) -> Iterator[Block]:
    profiles = list(age_profiles(as_judged(subject.record.targets)))
    for measure in dict.fromkeys(rows[0]["measure"] for rows in profiles):
        chosen = [rows for rows in profiles if rows[0]["measure"] == measure]
        every = [row for rows in chosen for row in rows]
        factor, unit = shown_unit(every[0]["unit"])
        top = factor * np.nanmax([(row["high"], row["fit_high"]) for row in every])
        ages = [row["age"] for row in every]
        panels = [
            Panel(
                survey_title(rows),
                partial(_draw, rows, factor, (min(ages), max(ages)), top),
                "Age",
                capital(unit),
                "; ".join(
                    f"{subject.plain(row['group'])}, model {subject.estimate(_fit(row), factor)}" for row in rows
                ),
            )
            for rows in chosen
        ]
        is_shared = any(is_given(row.get("shared_sd")) for row in every)
        caption = "The model's line includes the error that all rows of one survey share." if is_shared else ""
        title = f"{subject.plain(measure)} by age, in each survey"
        yield Figure(f"by_age_{measure}", title, panels, caption, survey_legend(every), shown=16)


def survey_title(rows: Rows) -> str:
    first = rows[0]
    # A model's label for these people may hold ages of its own.
    people = capital(plain_name(first["people"], {}))
    when = time_in_words(next((first[key] for key in ("date", "year") if is_given(first.get(key))), ""), "year")
    named = f" ({first['survey']})" if is_given(first.get("survey")) and first["survey"] != first["year"] else ""
    return ", ".join(filter(None, (people, when))) + named


def _fit(row: dict) -> list[float]:
    return [row[f"fit_{end}"] for end in ("median", "low", "high")]


def _draw(rows: Rows, factor: float, ages: Sequence[float], top: float, axes: "Axes") -> None:
    x, fit = np.array([row["age"] for row in rows]), factor * np.array([_fit(row) for row in rows]).T
    draw_band(axes, x, fit[1], fit[2], BLUE)
    axes.plot(x, fit[0], color=BLUE)
    for is_fitted, colour, face in ((True, INK, INK), (False, VERMILION, "white")):
        if some := [row for row in rows if (row["weight"] > 0) == is_fitted]:
            at = [row["age"] for row in some]
            middle, low, high = (factor * np.array([row[key] for row in some]) for key in ("estimate", "low", "high"))
            axes.vlines(at, low, high, color=colour, linewidth=1)
            axes.plot(at, middle, "o", color=colour, markerfacecolor=face, markersize=3.5)
    axes.update_datalim([(ages[0], 0), (ages[1], top)])  # Panels share their scales, so that they can be compared.
    axes.autoscale_view()
    axes.set_ylim(bottom=0)
