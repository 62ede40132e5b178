"""What a reader of a study should know about its targets: how they were read, and whose figures they are."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core.names import quantity_in_words
from ...core.notices import Notice, note, warning
from ...models import Measure
from ..surveillance.places import country_name
from ..surveillance.publishers import modelled_source
from .double_counting import total_warnings
from .study import Study
from .target import Target

STUDY_WIDE_CODES = {
    "targets.years_pooled",
    "targets.total_beside_parts",
    "targets.several_countries",
    "targets.country_unlike_place",
    "targets.country_unlike_title",
    "targets.modelled",
    "targets.left_out",
}
"""The codes of `pooling_notes` and `whose_figures`, which may no longer hold once a study's targets change."""

_MOST_NAMED = 3
_LONGEST_COUNTRY = 6  # words


def remarks_as_notes(remarks: Iterable[tuple[Target, Notice]], noun: str = "targets") -> list[Notice]:
    """A note for each remark, which continues a sentence about its target. One that many share is made once."""
    names_by_remark = defaultdict(list)
    for target, remark in remarks:
        names_by_remark[remark].append(target.name)
    notes = []
    for remark, names in names_by_remark.items():
        if len(names) > _MOST_NAMED:
            first, *more = names
            made = [
                note("targets.remark_on_many", target=first, remark=remark, more=len(more), noun=noun, last=more[-1])
            ]
        else:
            made = [note("targets.remark", target=name, remark=remark) for name in names]
        notes += [replace(each, severity=remark.severity) for each in made]
    return notes


def usual_error_notes(targets: Sequence[Target]) -> list[Notice]:
    """One note for all those, of targets that the model has usual errors for, which were given them."""

    def own_error(target: Target) -> float | str:
        return target.sd if target.form == "probit" else target.extra_sd

    given = [target for target in targets if not target.has_own_errors and (own_error(target) or target.shared_sd)]
    own = dict.fromkeys(filter(None, map(own_error, given)))
    shared = dict.fromkeys(target.shared_sd for target in given if target.shared_sd)
    return [note("targets.usual_errors", count=len(given), own=list(own), shared=list(shared))] if given else []


def few_count_notes(targets: Sequence[Target]) -> list[Notice]:
    """One note that names the intervals which are fitted as the few counts behind them, if any are."""
    readings = [
        note(
            "targets.as_counts",
            target=target.name,
            kind=target.kind,
            count=round(found.count, 1),
            size=found.size,
            method=found.method,
        )
        for target in targets
        if target.is_fitted and not target.is_limit and (found := target.implied_counts)
    ]
    return [note("targets.fitted_as_counts", readings=readings)] if readings else []


def instant_notes(targets: Sequence[Target], measures: Mapping[str, Measure], time_unit: str) -> list[Notice]:
    """Notes on counts that are dated at instants, but may be of whole periods.

    Weekly counts dated 7, 14, 21 would be compared with the events a day.
    """
    series = defaultdict(list)
    for target in targets:
        query = target.query
        if target.kind == "count" and query.start is not None and query.start == query.end:
            series[query.measure, query.group].append(target)
    suspects: dict[tuple[str, float], list[str]] = defaultdict(list)
    for (measure, group), rows in series.items():
        gap = _suspect_gap(rows, measures[measure].is_events)
        if gap is not None:
            suspects[measure, gap].append(group)
    notes = []
    for (measure, gap), groups in suspects.items():
        is_events = bool(measures[measure].is_events)
        notice = note(
            "targets.dated_at_instants",
            measure=measure,
            groups=groups,
            gap=gap,
            time_unit=time_unit,
            is_events=is_events,
        )
        # A count of one unit of time is near the rate at its end. One of any other length is out by that factor.
        is_far_out = is_events and gap and not np.isclose(gap, 1)
        notes.append(replace(notice, severity="warning") if is_far_out else notice)
    return notes


def _suspect_gap(rows: Sequence[Target], is_events: bool | None) -> float | None:
    """The usual time between one series' instants (0 for a lone one), if they look like periods. Otherwise None."""
    gaps = np.diff(sorted({target.query.start or 0.0 for target in rows}))
    is_counted = any(target.form == "poisson" for target in rows)
    if not len(gaps):
        return 0.0 if is_events and is_counted else None
    if is_events is None:
        # Months differ by a tenth, and some reports may be missing.
        steps = gaps / gaps.min()
        is_suspect = is_counted and np.allclose(steps, np.round(steps), rtol=0.12)
    else:
        is_suspect = is_events and (is_counted or not np.isclose(gaps.min(), 1))
    return float(np.median(gaps)) if is_suspect else None


def window_notes(targets: Sequence[Target], likelihood: str) -> list[Notice]:
    """A note for each unknown size of error that a window names, since a window cannot learn it."""
    windows = [target for target in targets if target.is_fitted and (target.is_limit or likelihood == "window")]
    names = {cell for target in windows for cell in (target.sd, target.extra_sd) if isinstance(cell, str)}
    return [note("targets.window_error_fixed", name=name) for name in sorted(names)]


def pooling_notes(study: Study) -> list[Notice]:
    """Where the fit takes as separate, or as one, figures that may not be so."""
    return [*total_warnings(study.targets), *_pooled_year_notes(study)]


def _pooled_year_notes(study: Study) -> list[Notice]:
    """A note for each quantity whose figures from several years a static model takes as one."""
    if study.model.period is not None:
        return []
    years_by_quantity = defaultdict(set)
    for target in study.targets:
        if target.is_fitted and target.year:
            years_by_quantity[target.query.measure, target.query.group].add(target.year)
    labels = study.model.labels
    return [
        note("targets.years_pooled", quantity=quantity_in_words(measure, group, "", labels), years=years)
        for (measure, group), years in years_by_quantity.items()
        if len(years) > 1
    ]


def whose_figures(study: Study) -> list[Notice]:
    """Caveats on a study's targets: that they are of several countries, are another model's, or were left out."""
    return [*_country_notes(study), *_modelled_notes(study), *_left_out_notes(study)]


def _left_out_notes(study: Study) -> list[Notice]:
    names_by_reason = defaultdict(list)
    for target in (*study.targets, *study.surveyed):
        if target.left_out_because:
            names_by_reason[target.left_out_because].append(target.name)
    return [note("targets.left_out", targets=names, reason=reason) for reason, names in names_by_reason.items()]


def _country_notes(study: Study) -> list[Notice]:
    # A study that was copied for another country may still hold some of the first one's figures.
    countries: Counter[str] = Counter()
    for place, count in Counter(target.place for target in study.targets if target.is_fitted).items():
        if country := country_name(place) or country_name(place.rpartition(",")[2].strip()):
            countries[country] += count
    if len(countries) > 1:
        return [note("targets.several_countries", countries=countries.most_common())]
    if countries and any(name.startswith("series/") for name in study.model_files):
        (country,) = countries
        whose = _countries_in(study.settings.place)
        if whose and country not in whose:
            return [warning("targets.country_unlike_place", country=country, place=study.settings.place)]
        titled = _countries_in(study.settings.title)
        if titled and country not in titled:
            return [note("targets.country_unlike_title", country=country, titled=titled[0])]
    return []


def _countries_in(title: str) -> list[str]:
    """The countries that a title names, the longest names first."""
    words = re.findall(r"[\w'-]+", title)
    phrases = (
        " ".join(words[start : start + length])
        for length in range(_LONGEST_COUNTRY, 0, -1)
        for start in range(len(words))
    )
    return [country for phrase in phrases if len(phrase) > 3 and (country := country_name(phrase))]


def _modelled_notes(study: Study) -> list[Notice]:
    if not study.model.modelled_targets:
        return []
    # A number that a publisher passes on with no bounds is a programme's own count.
    with_bounds = [target for target in study.targets if target.is_fitted and target.form == "interval"]
    sources = [source for target in with_bounds if (source := modelled_source(target.source))]
    if not sources:
        return []
    return [note("targets.modelled", count=len(sources), sources=list(dict.fromkeys(sources)))]
