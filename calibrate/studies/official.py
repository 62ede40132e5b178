"""A study's `official.csv`: another model's estimates, as a reference, and as targets where they are fitted."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import floor, hypot, log, sqrt
from pathlib import Path

from ...core.errors import Faults, InputError, did_you_mean
from ...core.groups import Group
from ...core.notices import Notice, fault, warning
from ...models import Model, Query
from ..surveillance.publishers import UNAIDS, UNAIDS_LIMITS, modelled_source
from .study_parameters import as_name
from .target import Target, with_spread
from .target_columns import TargetRow, read_rows
from .target_dates import Dates
from .target_figures import printed_figures
from .target_table import read_subject

OFFICIAL_CODES = {"official.no_survey", "official.counted_twice"}
"""The codes of `fitting_notices`, which may no longer hold once a study's targets change."""

# How long after the start of the publisher's year its stocks are counted, and its year of events ends.
_TIMINGS = {"year_end": 1.0, "mid_year": 0.5}
_WHOLE = re.compile(r"\d+([.,]0*)?")
# Columns that would change a target. Here they would be passed over, so they are refused.
_OF_SURVEYS = (
    *("positive", "tested", "events", "person_years", "se", "sd", "error", "level", "design_effect", "weight"),
    *("likelihood", "bias", "dispersion", "extra_sd", "shared_sd"),
)

# A series is one smooth curve, so only figures this many years apart are fitted, counting back from the latest.
_GAP = 5
_MOST_FITTED = 6
_MOST_TAKEN_AS_RIGHT = 3
# Assumed: the sd of the log of a model's own error, which its bounds leave out; and the share of a series' whole
# variance that its years have in common.
_ERROR_OF_STOCKS = 0.1
_ERROR_OF_FLOWS = 0.2
_SHARED = 0.75
_LEAST_SD = 0.05
_Z = 1.96


@dataclass(frozen=True)
class OfficialEstimate:
    """One published figure, in the model's units. `year` is the publisher's, and `query` has the model's time.

    As printed, it stands for anything from `least` to `most`. Of a limit such as `<0.1`, `value` is the middle.
    """

    query: Query
    kind: str
    is_flow: bool
    year: float
    value: float
    low: float | None
    high: float | None
    least: float
    most: float
    is_limit: bool

    @property
    def model_sd(self) -> float:
        return _ERROR_OF_FLOWS if self.is_flow else _ERROR_OF_STOCKS

    @property
    def published_sd(self) -> float:
        """The sd of its log, by its bounds. One that has none is given its model's error."""
        if self.low is None or self.high is None:
            return self.model_sd
        width = log(self.high / self.low) / 2 if self.low else log(self.high / self.value)
        return max(width / _Z, _LEAST_SD)

    @property
    def rounding_sd(self) -> float:
        return (self.most - self.least) / sqrt(12) / self.value


@dataclass(frozen=True)
class Official:
    """The estimates of one `source`, and the file that gave them, which a run keeps."""

    source: str
    estimates: Sequence[OfficialEstimate]
    file_name: str
    content: bytes

    @property
    def name(self) -> str:
        """The source in short, for a sentence."""
        return self.source.partition(",")[0].strip()

    @property
    def leading_series(self) -> dict[str, list[OfficialEstimate]]:
        """For each measure, the estimates of the first group that the file gives, from the latest back."""
        groups: dict[str, str] = {}
        series: dict[str, list[OfficialEstimate]] = {}
        for each in self.estimates:
            if groups.setdefault(each.query.measure, each.query.group) == each.query.group:
                series.setdefault(each.query.measure, []).append(each)
        return {measure: sorted(rows, key=lambda each: -each.year) for measure, rows in series.items()}

    def to_fit(self, model: Model) -> list[Target]:
        """The targets of a fit to these estimates. Most of a series' error is one that all its years share."""
        targets = []
        for each in self._thinned(model, _MOST_FITTED):
            whole = hypot(each.published_sd, each.model_sd)
            own = hypot(sqrt(1 - _SHARED) * whole, each.rounding_sd)
            targets.append(self._target(each, sd=own, shared_sd=sqrt(_SHARED) * whole))
        return targets

    def taken_as_right(self, model: Model) -> list[Target]:
        """Targets which suppose that the recent estimates are right, to within their own bounds."""
        recent = self._thinned(model, _MOST_TAKEN_AS_RIGHT)
        return [self._target(each, sd=hypot(each.published_sd, each.rounding_sd)) for each in recent]

    def _thinned(self, model: Model, most: int) -> Iterator[OfficialEstimate]:
        """A few of each leading series. Of measures that the model says are alike, the first that is given serves."""
        series = self.leading_series
        for alike in getattr(model, "alike_measures", ()):
            for measure in [each for each in alike if each in series][1:]:
                del series[measure]
        for rows in series.values():
            kept: list[OfficialEstimate] = []
            for each in rows:
                if each.value > 0 and each.kind != "real" and (not kept or kept[-1].year - each.year >= _GAP):
                    kept.append(each)
            yield from reversed(kept[:most])

    def _target(self, estimate: OfficialEstimate, sd: float, shared_sd: float = 0.0) -> Target:
        target = Target(
            estimate.query,
            estimate.kind,
            "lognormal",
            estimate.value,
            low=None,
            high=None,
            sd=sd,
            shared_sd=shared_sd,
            survey="the official series" if shared_sd else "",
            source=self.source,
            year_as_published=f"{estimate.year:g}",
            is_official=True,
        )
        return with_spread(target, sd)


def read_official(file: Path, model: Model, notes: list[Notice]) -> Official:
    """The table's estimates. Raises InputError with every fault in it."""
    rows, column_notes = read_rows(file, "official", texts=["timing"])
    notes += column_notes
    if not rows:
        raise InputError(fault("official.no_rows").at(file))
    if "official" in rows[0].others:
        raise InputError(fault("official.is_of_a_run").at(file))
    dates = Dates(rows, model)
    faults = Faults()
    estimates = []
    for row in rows:
        with faults.caught(row.where):
            estimates.append(_read_row(row, model, dates))
    notes += dates.notices

    sources = list(dict.fromkeys(row.text("source") for row in rows if row.has("source")))
    if len({source.partition(",")[0].strip() for source in sources}) != 1:
        faults.add(fault("official.one_source", sources=sources).at(file, column="source"))
    counts = Counter((each.query.measure, _spelt(each.query.group), each.year) for each in estimates)
    if repeated := [key for key, count in counts.items() if count > 1]:
        measure, group, year = repeated[0]
        faults.add(fault("official.given_twice", measure=measure, group=group, year=year).at(file))
    faults.raise_any()
    return Official(sources[0], estimates, file.name, file.read_bytes())


def _spelt(group: str) -> str:
    return Group.parse(group).name


def _read_row(row: TargetRow, model: Model, dates: Dates) -> OfficialEstimate:
    if given := [row.header(role) for role in _OF_SURVEYS if row.has(role)]:
        raise InputError(fault("official.column_of_surveys").at(column=given[0]))
    subject = read_subject(row, model, model.measures, dates, [])
    as_written: Query = subject["query"]
    kind = subject["kind"]
    if as_written.start is None:
        raise InputError(fault("official.no_year").at(column="year"))
    is_flow = kind == "rate" or bool(model.measures[as_written.measure].is_events)
    query = _on_publishers_timing(row, as_written, is_flow, model)

    printed = printed_figures(row, query.measure, kind, model)
    least = printed.least
    if printed.is_limit and printed.most in UNAIDS_LIMITS[1:] and modelled_source(row.text("source")) == UNAIDS:
        least = UNAIDS_LIMITS[UNAIDS_LIMITS.index(printed.most) - 1]
    value = (least + printed.most) / 2 if printed.is_limit else printed.estimate
    # The last day of 2024 must not be rounded to 2025.
    year = floor(as_written.start) if subject["dates"] and model.time_unit == "year" else as_written.start
    bounds = printed.low, printed.high
    return OfficialEstimate(query, kind, is_flow, year, value, *bounds, least, printed.most, printed.is_limit)


def _on_publishers_timing(row: TargetRow, query: Query, is_flow: bool, model: Model) -> Query:
    """The query for a whole year as its publisher means it. Any other date is read as a target's is."""
    timing = as_name(row.row.text("timing"))
    if timing not in ("", *_TIMINGS):
        suggestion = did_you_mean(timing, [each.replace("_", "-") for each in _TIMINGS])
        raise InputError(fault("official.unknown_timing", given=timing, suggestion=suggestion).at(column="timing"))
    is_whole_year = model.period is not None and model.time_unit == "year" and _WHOLE.fullmatch(row.text("year"))
    if not is_whole_year or query.start is None:
        if timing and model.period is not None:
            raise InputError(fault("official.timing_needs_a_year").at(column="timing"))
        return query
    end = query.start + _TIMINGS[timing or "year_end"]
    moved = Query(query.measure, query.group, end - 1 if is_flow else end, end)
    if objection := model.objection(moved):
        raise InputError(fault("official.objection", year=query.start, objection=objection).at(column="year"))
    return moved


def fitting_notices(official: Official | None, targets: Sequence[Target]) -> list[Notice]:
    """What a reader must know first, if the official estimates are fitted: that they are all there is, or are not."""
    measures = {target.query.measure for target in targets if target.is_official}
    if not official or not measures:
        return []
    # A survey of a key population, or a clinic's figures, are no survey of the country.
    has_survey = any(
        target.query.measure in measures and (target.query.group == "all" or Group.parse(target.query.group).members)
        for target in targets
        if target.is_fitted and not target.is_official
    )
    if has_survey:
        return [warning("official.counted_twice", source=official.name)]
    return [warning("official.no_survey", source=official.name)]
