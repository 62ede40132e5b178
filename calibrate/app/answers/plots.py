"""A study's targets as small plots: by age for a survey, by time for a series, and side by side for the rest."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import batched
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from markupsafe import Markup

from .... import calibrate
from ....core.groups import Group
from ....core.names import capital, plain_name
from ..wording import say
from .study import TargetRow, labelled_targets, shown_scale, target_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...studies.study import Study
    from ...studies.target import Target

_FEWEST_BANDS = 3
_MOST_SIDE_BY_SIDE = 8
# The rows of any others are listed all the same.
_MOST_DRAWN = 60

type _Corners = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Plot:
    """A panel, the rows that it shows, and the `styles` of its points, for a legend."""

    measure: str
    title: str
    svg: Markup
    rows: list[TargetRow]
    styles: list[str]


class _Point(NamedTuple):
    at: float
    middle: float
    low: float
    high: float
    style: Literal["fitted", "unfitted", "new", "behind"]


class _Part(NamedTuple):
    """The targets of one panel by their labels, with each one's place on its axis."""

    title: str
    axis: Literal["age", "time", "names"]
    places: dict[str, float]
    behind: dict[str, float]


def review_plots(folder: Path) -> list[Plot]:
    return plots_of(calibrate.load_study(folder))


def plots_of(study: "Study", new: "Collection[Target] | None" = None) -> list[Plot]:
    """Every target's panel, or with `new` only the panels that show any of those."""
    targets = labelled_targets(study)
    plots = []
    for measure in dict.fromkeys(target.query.measure for target in targets.values()):
        own = {label: target for label, target in targets.items() if target.query.measure == measure}
        parts = list(_parts(study, own, among_others=new is not None))
        points = [_points(study, own, part, new) for part in parts]
        by_age = [point for part, some in zip(parts, points, strict=True) if part.axis == "age" for point in some]
        for part, some in zip(parts, points, strict=True):
            if new is None or any(own[label] in new for label in part.places):
                rows = [target_row(study, label, own[label]) for label in part.places]
                # The surveys by age share their axes, so that one that is out of line stands out.
                extent = _extent(by_age) if part.axis == "age" else ()
                is_drawn = len(plots) < _MOST_DRAWN
                svg = _drawn(study, own[rows[0].label], part, rows, some, extent) if is_drawn else Markup()
                plots.append(Plot(rows[0].what, part.title, svg, rows, [point.style for point in some]))
    return plots


def _parts(study: "Study", targets: "dict[str, Target]", among_others: bool) -> Iterator[_Part]:
    """With `among_others`, each panel has behind it the same people's age bands from other surveys."""
    from ....diagnostics.stored.age_bands import age_band

    surveys: dict[tuple[Any, ...], dict[str, float]] = defaultdict(dict)
    for label, target in targets.items():
        if band := age_band(target.query.group):
            surveys[target.query.start or 0, band[0], target.place][label] = (band[1] + band[2]) / 2
    surveys = {key: ages for key, ages in surveys.items() if len(set(ages.values())) >= _FEWEST_BANDS}
    for key, ages in sorted(surveys.items(), key=lambda item: (item[0][0], item[0][1] != "women")):
        label = next(iter(ages))
        when = targets[label].survey if targets[label].survey != targets[label].year else ""
        when = when or target_row(study, label, targets[label]).when
        others = [each for other, each in surveys.items() if among_others and other != key and other[1] == key[1]]
        behind = {name: age for each in others for name, age in each.items()}
        yield _Part(say("review.by_age", people=capital(plain_name(key[1], {})), when=when), "age", ages, behind)

    in_bands = [label for ages in surveys.values() for label in ages]
    middles = {label: ((target.query.start or 0) + (target.query.end or 0)) / 2 for label, target in targets.items()}
    series: dict[str, dict[str, float]] = defaultdict(dict)
    for label in sorted(targets.keys() - set(in_bands), key=lambda label: (middles[label], label)):
        series[targets[label].query.group][label] = middles[label]
    lone = []
    for group, times in series.items():
        members = Group.parse(group).members if among_others else frozenset()
        alike = (label for label in in_bands if Group.parse(targets[label].query.group).members & members)
        behind = {label: middles[label] for label in alike}
        is_dated = all(targets[label].query.start is not None for label in (*times, *behind))
        if is_dated and len({*times.values(), *behind.values()}) > 1:
            yield _Part(study.glossary.plain(group), "time", times, behind)
        else:
            lone += times
    for labels in batched(lone, _MOST_SIDE_BY_SIDE):
        when, *other_times = {target_row(study, label, targets[label]).when for label in labels}
        title = say("review.by_group_at", when=when) if when and not other_times else say("review.by_group")
        yield _Part(title, "names", {label: at for at, label in enumerate(labels)}, {})


def _points(
    study: "Study", targets: "dict[str, Target]", part: _Part, new: "Collection[Target] | None"
) -> tuple[_Point, ...]:
    """A figure that a row lacks is infinite, and is not drawn."""

    def point(label: str, at: float) -> _Point:
        target = targets[label]
        factor, _ = shown_scale(study, target)
        figures = (target.estimate, target.low, target.high)
        middle, low, high = (inf if each is None else factor * each for each in figures)
        if label in part.behind:
            return _Point(at, middle, middle, middle, "behind")
        style = "new" if target in (new or ()) else "fitted" if target.is_fitted else "unfitted"
        return _Point(at, middle, low, high, style)

    return tuple(point(label, at) for label, at in (part.behind | part.places).items())


def _extent(points: Sequence[_Point]) -> _Corners:
    places = [point.at for point in points]
    figures = [figure for point in points for figure in (point.middle, point.low, point.high) if figure != inf]
    return ((min(places), min(figures)), (max(places), max(figures))) if figures else ()


def _drawn(
    study: "Study", first: "Target", part: _Part, rows: list[TargetRow], points: tuple[_Point, ...], extent: _Corners
) -> Markup:
    _, unit = shown_scale(study, first)
    along = {"age": say("review.age"), "time": capital(study.model.time_unit), "names": ""}[part.axis]
    names = tuple(row.who for row in rows) if part.axis == "names" else ()
    alt = say("review.plot", what=rows[0].what, title=part.title, count=len(rows))
    return _svg(points, extent, along, capital(unit), names, alt)


@lru_cache(maxsize=500)
def _svg(
    points: tuple[_Point, ...], extent: _Corners, along: str, unit: str, names: tuple[str, ...], alt: str
) -> Markup:
    """Kept, since an edit changes one panel of many."""
    from ....diagnostics.render.panels import Panel

    if len(names) > 1:
        return Panel("", partial(_draw, points, extent, True), unit, "", alt, y_names=names).svg
    return Panel("", partial(_draw, points, extent, False), along, unit, alt, x_names=names).svg


def _draw(points: Sequence[_Point], extent: _Corners, is_sideways: bool, axes: "Axes") -> None:
    import numpy as np

    from ....diagnostics.render.panels import BLUE, GREY, VERMILION

    styles = {"behind": (GREY, GREY), "unfitted": (GREY, "white"), "fitted": (BLUE, BLUE), "new": (VERMILION,) * 2}
    for style, (colour, face) in styles.items():
        if chosen := [point[:4] for point in points if point.style == style]:
            at, middle, low, high = np.ma.masked_invalid(chosen).filled(np.nan).T
            (axes.hlines if is_sideways else axes.vlines)(at, low, high, color=colour, linewidth=1)
            xy = (middle, at) if is_sideways else (at, middle)
            marker = "D" if style == "new" else "o"
            axes.plot(*xy, marker, color=colour, markerfacecolor=face, markersize=2 if style == "behind" else 3.8)
    axes.update_datalim(extent)
    axes.margins(0.06)
    if all(point.middle >= 0 for point in points):
        axes.update_datalim([(0, points[0].at) if is_sideways else (points[0].at, 0)])
        axes.autoscale_view()
        (axes.set_xlim if is_sideways else axes.set_ylim)(0, None)
