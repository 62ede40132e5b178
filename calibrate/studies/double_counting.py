"""The same people must be fitted only once. Targets can count them twice in three ways.

- One survey gives a total beside its parts: `counted_once` and `one_partition`, and failing those `total_warnings`.
- Another model's estimates of several series all rest on the same surveys: `one_modelled_series`.
- A survey is given again, as it was or revised: `without_repeats` within a table, and `add_targets` between tables.
  Replicates, and a row for each person, may well be equal, and are not that.

Rows that a publisher's own file repeats are settled as it is read, in `surveillance.repeats`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...core.groups import Group
from ...core.names import plain_name
from ...core.notices import Notice, Notices, note, warning
from ...models import Model
from ..surveillance import Selection
from ..surveillance.labels import is_total
from ..surveillance.publishers import modelled_source
from ..tables.dates import Years, find_years
from .target import Target
from .target_columns import TargetRow

_MOST_LISTED = 5
# Counts as large as this seldom agree, or add up, by chance.
_LARGE_COUNT = 100
# Two publishers may date one survey this many years apart: by its fieldwork, and at the middle of its named year.
_SAME_SURVEY_WITHIN = 0.75
# A figure such as 0.1 may have lost zeros from its end, so its rounding is taken to be at most this share of it.
_MOST_ROUNDING = 0.02


class _Survey:
    """The fitted rows of one survey that measure one thing. `people` holds each row's sexes and years of age."""

    def __init__(self) -> None:
        self.people: dict[int, frozenset[Any]] = {}

    def parts_of(self, row: int) -> list[int]:
        """The rows whose people are some, but not all, of this row's."""
        return [other for other, people in self.people.items() if people < self.people[row]]

    def totals(self) -> list[int]:
        """The rows that finer rows make up."""
        return [row for row, people in self.people.items() if people == self._people_of(self.parts_of(row))]

    def overlaps(self, row: int, others: Iterable[int]) -> bool:
        return bool(self.people[row] & self._people_of(others))

    def _people_of(self, rows: Iterable[int]) -> frozenset[Any]:
        return frozenset().union(*(self.people[row] for row in rows))


def _surveys(targets: Sequence[Target], rows: Iterable[int], survey_of: Callable[[Target], str]) -> list[_Survey]:
    """Those of `rows` that are fitted and of the general population, by measure, time, place and survey."""
    surveys: dict[object, _Survey] = defaultdict(_Survey)
    for row in rows:
        target = targets[row]
        if target.is_fitted and (people := Group.parse(target.query.group).members):
            surveys[replace(target.query, group=""), target.place, survey_of(target)].people[row] = people
    return list(surveys.values())


def _only_shown(targets: Sequence[Target], rows: Collection[int]) -> list[Target]:
    return [replace(target, weight=0.0) if row in rows else target for row, target in enumerate(targets)]


def counted_once(targets: Sequence[Target], notes: list[Notice]) -> list[Target]:
    """A publisher's targets, with weight 0 for a total that its source's other rows make up. Overlaps are named."""
    groups = [target.query.group for target in targets]
    totals_by_parts: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
    overlapping: dict[str, set[str]] = defaultdict(set)
    for survey in _surveys(targets, range(len(targets)), lambda target: target.source):
        totals = survey.totals()
        for row in totals:
            finest = {groups[part] for part in survey.parts_of(row) if part not in totals}
            women_first = sorted(finest, key=lambda group: (group != "women", group))
            totals_by_parts[groups[row], tuple(women_first)].append(row)
        fitted = [row for row in survey.people if row not in totals]
        for row in fitted:
            if survey.overlaps(row, (other for other in fitted if groups[other] != groups[row])):
                overlapping[targets[row].query.measure].add(groups[row])

    for (_, parts), (first, *more) in totals_by_parts.items():
        names = [plain_name(part, {}) for part in parts]
        notes.append(note("targets.total_not_fitted", target=targets[first].name, more=len(more), parts=names))
    notes += [note("targets.overlap", measure=measure, groups=names) for measure, names in overlapping.items()]
    return _only_shown(targets, {row for rows in totals_by_parts.values() for row in rows})


def one_partition(targets: Sequence[Target], model: Model, remarks: list[tuple[Target, Notice]]) -> list[Target]:
    """The targets, with no overlap left within a survey of a kind that the model has usual errors for.

    A total that finer rows make up gets weight 0, and where rows still overlap, so does the narrower.
    """
    known = [row for row, target in enumerate(targets) if model.usual_errors(target.query)]
    spare: set[int] = set()
    for survey in _surveys(targets, known, lambda target: target.survey):
        totals = survey.totals()
        kept: list[int] = []
        for row, _ in sorted(survey.people.items(), key=lambda item: -len(item[1])):
            if row in totals or survey.overlaps(row, kept):
                spare.add(row)
            else:
                kept.append(row)
    remarks += [(targets[row], note("targets.same_people")) for row in sorted(spare)]
    return _only_shown(targets, spare)


def total_warnings(targets: Sequence[Target]) -> list[Notice]:
    """A warning for each kind of total that is fitted beside its parts: by people, by place or by time."""
    fitted = [target for target in targets if target.is_fitted and not target.is_limit]
    totals: dict[tuple[str, str], list[Target]] = defaultdict(list)
    one_of_each = {(_claim(target), target.survey): row for row, target in enumerate(fitted)}.values()
    for survey in _surveys(fitted, one_of_each, lambda target: target.survey or target.source):
        for row in survey.totals():
            totals[fitted[row].query.measure, "group"].append(fitted[row])
    for axis in ("group", "place", "year"):
        for total in _totals_along(axis, fitted):
            totals[total.query.measure, axis].append(total)
    return [
        warning("targets.total_beside_parts", target=rows[0].name, more=len(set(rows)) - 1, axis=axis)
        for (_, axis), rows in totals.items()
    ]


def _totals_along(axis: str, targets: Sequence[Target]) -> Iterator[Target]:
    """Of rows that differ only in their group, place or year, those that are named a total or whose counts are one."""
    fellows: dict[Hashable, list[tuple[str, Target]]] = defaultdict(list)
    for target in targets:
        claim = {"group": target.query.group, "place": target.place, "year": target.year}
        label = claim.pop(axis)
        fellows[target.query.measure, target.survey or target.source, *claim.values()].append((label, target))
    # Small counts add up by chance, but not every time.
    verdicts: dict[tuple[str, str], list[tuple[Target, bool]]] = defaultdict(list)
    for rows in fellows.values():
        labels = Counter(label for label, _ in rows)
        if len(labels) < 3:
            continue
        shortest = min(_length(target) for _, target in rows)
        most = max(target.count or 0 for _, target in rows)
        for label, total in rows:
            if axis == "year":
                parts = [part for _, part in rows if _is_during(part, total)] if _length(total) > shortest else []
            else:
                may_be_total = labels[label] == 1 and (is_total(label) or (total.count or 0) == most > 1)
                parts = [part for other, part in rows if other != label] if may_be_total else []
            is_named = bool(parts) and is_total(label) and not _has_counts(total, *parts)
            verdicts[total.query.measure, label].append((total, is_named or _adds_up(total, parts)))
    for (_, label), found in verdicts.items():
        evidence = sum(max(total.count or 0, total.size or 0) or _LARGE_COUNT for total, _ in found)
        is_plain = axis == "year" or is_total(label) or evidence >= _LARGE_COUNT
        if is_plain and all(is_sum for _, is_sum in found):
            yield from (total for total, _ in found)


def _length(target: Target) -> float:
    return (target.query.end or 0) - (target.query.start or 0)


def _is_during(part: Target, total: Target) -> bool:
    """Whether a row's span is some, but not all, of another's."""
    offset = (part.query.start or 0) - (total.query.start or 0)
    return 0 < _length(part) < _length(total) and 0 <= offset <= _length(total) - _length(part) + 1e-9


def _has_counts(*targets: Target) -> bool:
    return all(target.count is not None for target in targets)


def _adds_up(total: Target, parts: Sequence[Target]) -> bool:
    """Whether a row's counts are the sum of two or more others'."""
    if not total.count or not _has_counts(*parts) or sum(bool(part.count) for part in parts) < 2:
        return False
    has_same_size = total.kind == "count" or np.isclose(total.size or 0, sum(part.size or 0 for part in parts))
    return bool(has_same_size and np.isclose(total.count, sum(part.count or 0 for part in parts)))


def one_modelled_series(table: pd.DataFrame, select: Selection, model: Model, notes: list[Notice]) -> pd.DataFrame:
    """A publisher's table, with weight 0 for another model's series but for those that our model names."""
    if select.group or "source" not in table:
        return table
    quantities = list(zip(table["measure"], table["group"], strict=True))
    is_modelled = table["source"].fillna("").map(modelled_source).notna().to_numpy()
    is_named = np.array([quantity in model.modelled_targets for quantity in quantities])
    # A measure that was asked for is fitted, in all its groups unless the model names some.
    named_measures = {measure for measure, _ in model.modelled_targets}
    may_be_spare = [not select.measure or measure in named_measures for measure, _ in quantities]
    is_spare = is_modelled & ~is_named & may_be_spare
    if not is_spare.any() or not (is_modelled & is_named).any():
        return table
    names = dict.fromkeys(" ".join(quantities[row]) for row in np.flatnonzero(is_spare))
    notes.append(note("targets.dependent_series", names=list(names)))
    weights: Any = table.get("weight", 1)
    return table.assign(weight=~is_spare * weights)


def without_repeats(read: Sequence[tuple[TargetRow, Target]], notes: list[Notice]) -> list[Target]:
    """One table's targets, less each published estimate that comes again, equal in every cell."""
    seen = set()
    kept = []
    found = Notices()
    for row, target in read:
        cells = (*map(row.text, row.columns), *map(row.row.text, row.others))
        # A run stored only the rows that it fitted, and not all the columns that told them apart.
        is_again = (target, cells) in seen and not row.is_stored
        seen.add((target, cells))
        if is_again and _is_published(target) and not any(map(row.has, ("positive", "events"))):
            found.add(note("targets.row_repeated").at(row.where))
            continue
        if is_again and target.is_fitted:
            is_suspect = (target.size or 0) >= _LARGE_COUNT
            found.add(
                (warning("targets.large_counts_alike") if is_suspect else note("targets.rows_alike")).at(row.where)
            )
        kept.append(target)
    notes += found
    return kept


def _is_published(target: Target) -> bool:
    """Whether a row is an estimate with an uncertainty of its own, and so no single measurement."""
    return target.form in ("interval", "probit") or bool(target.se and target.source)


def add_targets(old: Sequence[Target], new: Sequence[Target], notes: list[Notice]) -> list[Target]:
    """Add one file's rows. Those given before are skipped, and a named source's new figure replaces its old."""
    kept = _without_revised(old, new, notes)
    count_before = len(kept)
    before = _by_claim(kept)
    given_again = {claim: _given_again(before[claim], rows) for claim, rows in _by_claim(new).items()}
    fitted = {_as_read(target): target for target in kept if target.is_fitted}.values()

    repeats = []
    alike = []
    for target in new:
        again = given_again[_claim(target)]
        if again[_as_read(target)] > 0:
            again[_as_read(target)] -= 1
            repeats.append(note("targets.repeat_skipped", target=target.name).at(target.where))
            continue
        if target.is_fitted and any(_same_figures(other, target) and _same_question(other, target) for other in fitted):
            alike.append(target)
        kept.append(target)
    if len(repeats) > _MOST_LISTED:
        repeats = [note("targets.many_skipped", first=repeats[0], more=len(repeats) - 1)]
    notes += repeats
    if alike:
        notes.append(warning("targets.same_figures", target=alike[0].name, more=len(alike) - 1).at(alike[0].where))
    if again := _published_again(fitted, missing_from(kept[count_before:], alike)):
        target, earlier = again[0]
        twice = warning("targets.survey_again", target=target.name, earlier=earlier.name, more=len(again) - 1)
        notes.append(twice.at(target.where))
    return kept


def _published_again(old: Iterable[Target], new: Sequence[Target]) -> list[tuple[Target, Target]]:
    """The new rows that seem to be old ones from another publisher, each with that old row.

    Their dates and intervals may differ, but their estimates agree to within rounding. One band of two surveys may
    agree by chance, so most of a survey's rows must, of those that have an old row near them in time.
    """
    by_quantity = defaultdict(list)
    for other in filter(_is_dated_survey, old):
        by_quantity[other.query.measure, Group.parse(other.query.group).name].append(other)
    surveys: dict[Hashable, list[tuple[Target, Target | None]]] = defaultdict(list)
    for target in filter(_is_dated_survey, new):
        near = [
            other
            for other in by_quantity[target.query.measure, Group.parse(target.query.group).name]
            if other.source != target.source and abs(_middle(other) - _middle(target)) < _SAME_SURVEY_WITHIN
        ]
        if near:
            twin = next((other for other in near if _round_alike(other, target)), None)
            surveys[replace(target.query, group=""), target.place, target.source].append((target, twin))
    again = []
    for rows in surveys.values():
        pairs = [(target, twin) for target, twin in rows if twin]
        again += pairs if 2 * len(pairs) > len(rows) else []
    return again


def _is_dated_survey(target: Target) -> bool:
    """Whether a row is a survey's fitted share or rate, in a calendar year."""
    is_of_survey = _is_published(target) or (target.size or 0) >= _LARGE_COUNT
    is_ratio = bool(target.estimate) and target.kind in ("proportion", "rate")
    return target.is_fitted and is_of_survey and is_ratio and _middle(target) >= 1900


def _middle(target: Target) -> float:
    return (target.query.start or 0) + _length(target) / 2


def _round_alike(one: Target, other: Target) -> bool:
    """Whether one estimate may be the other, rounded."""
    first, second = (Decimal(f"{target.estimate:.10g}") for target in (one, other))
    last_digit = 10.0 ** max(int(figure.as_tuple().exponent) for figure in (first, second))
    return abs(float(first - second)) <= min(0.51 * last_digit, _MOST_ROUNDING * float(first))


def _claim(target: Target) -> Hashable:
    return target.query, target.place, target.source


def _by_claim(targets: Iterable[Target]) -> dict[Hashable, list[Target]]:
    rows = defaultdict(list)
    for target in targets:
        rows[_claim(target)].append(_as_read(target))
    return rows


def _given_again(old: Sequence[Target], new: Sequence[Target]) -> Counter[Target]:
    """Which of a file's rows for one quantity are old ones, and how many times over.

    Other people and replicates give equal rows by chance. So these are old only if the file comes again, or has grown.
    """
    shared = Counter(old) & Counter(new)
    has_grown = new[: len(old)] == old
    is_again = any(old[start : start + len(new)] == new for start in range(len(old) - len(new) + 1))
    if has_grown or is_again or Counter(old) == Counter(new):
        return shared
    return Counter({row: times for row, times in shared.items() if _is_published(row) or _may_be_revised(row)})


def _without_revised(old: Sequence[Target], new: Sequence[Target], notes: list[Notice]) -> list[Target]:
    # A level series repeats its figures, so year-end 2003 may equal the row that was read as 2004 and is not it.
    twins = {_as_read(target): target for target in new}
    kept = []
    revisions = {}
    for target in old:
        twin = twins.get(_as_read(target))
        is_repeated = twin is not None and _same_time(twin, target)
        revision = None if is_repeated else next((each for each in new if _revises(each, target)), None)
        if revision is None:
            kept.append(target)
        else:
            moved_to = None if revision.query == target.query else revision.year
            revisions[target] = note("targets.revised", target=target.name, source=target.source, moved_to=moved_to)
    revised = list(revisions.values())
    if several := [rows for rows in _by_claim(missing_from(old, kept)).values() if len(rows) > 1]:
        notes.append(warning("targets.replicates_revised", target=several[0][0].name, source=several[0][0].source))
    if len(revised) > _MOST_LISTED:
        revised = [note("targets.many_revised", first=revised[0], more=len(revised) - 1)]
    notes += revised
    return kept


def missing_from(targets: Sequence[Target], others: Sequence[Target]) -> list[Target]:
    """The targets that are not among the others. Each of those answers for one alone, since rows may be equal."""
    unmatched = Counter(map(_as_read, others))
    missing = []
    for target in targets:
        unmatched[_as_read(target)] -= 1
        if unmatched[_as_read(target)] < 0:
            missing.append(target)
    return missing


def older_than(added: Sequence[Target], targets: Sequence[Target]) -> list[Target]:
    """The targets from earlier years than a fitted one that was added for their measure and group."""
    latest: dict[tuple[str, str], float] = {}
    for target in added:
        if target.is_fitted and (years := _as_published(target)):
            key = target.query.measure, target.query.group
            latest[key] = max(latest.get(key, years.last), years.last)
    return [
        target
        for target in targets
        if target not in added
        and (years := _as_published(target))
        and years.last < latest.get((target.query.measure, target.query.group), years.last)
    ]


def _as_read(target: Target) -> Target:
    """The target without any bounds that were worked out for it, since those depend on the priors."""
    return target if target.form == "interval" else replace(target, low=None, high=None)


def _is_one_person(target: Target) -> bool:
    return target.form == "binomial" and target.size == 1


def _may_be_revised(target: Target) -> bool:
    """Whether a later file with this row's source takes its place, whatever its figures."""
    return bool(target.source) and not _is_one_person(target)


def _revises(new: Target, old: Target) -> bool:
    """Whether `new` is a later figure from the survey that gave `old`.

    With no source, only the same figures at another time of their year show that two rows are one survey.
    """
    if _is_one_person(old) or (new.place.casefold(), new.source.casefold()) != (
        old.place.casefold(),
        old.source.casefold(),
    ):
        return False
    return _same_question(new, old) and (bool(new.source) or (new.query != old.query and _same_figures(new, old)))


def _same_question(one: Target, other: Target) -> bool:
    is_alike = one.query.measure == other.query.measure and one.query.group == other.query.group
    return is_alike and _same_time(one, other)


def _same_figures(one: Target, other: Target) -> bool:
    if one.count is not None:
        return (one.count, one.size) == (other.count, other.size)
    return (one.estimate, one.low, one.high) == (other.estimate, other.low, other.high)


def _same_time(one: Target, other: Target) -> bool:
    """Whether two figures are of the same year, as their publisher gave it.

    Where in that year one lies is only our reading: the same 2003 may have been read as 2003, as 2003.5 or, at
    year-end, as 2004.
    """
    first = _as_published(one)
    second = _as_published(other)
    if first is None or second is None:
        return first == second
    if one.year_as_published and other.year_as_published:
        # Two quarters of one year are two figures.
        return first[:2] == second[:2] and (first.exact == second.exact or not (first.exact and second.exact))
    if one.year_as_published or other.year_as_published:
        published = first if one.year_as_published else second
        plain = other.query if one.year_as_published else one.query
        span = (plain.start, plain.end)
        if Years(plain.start or 0, plain.end or 0).is_bare and plain.start == plain.end:
            return span == published[:2]
        at_mid_year = (published.first + 0.5, published.last + 0.5)
        return one.query == other.query or span in (published[:2], at_mid_year)
    # With nothing but their times, only equal figures show that 2003.5 is the figure once read as 2003.
    early, late = sorted((first, second))
    is_calendar_year = early.is_bare and early.first == early.last >= 1900
    is_moved = is_calendar_year and late.first == late.last == early.first + 0.5
    return first == second or (is_moved and bool(one.source) and _same_figures(one, other))


def _as_published(target: Target) -> Years | None:
    if target.year_as_published and (years := find_years(target.year_as_published)):
        return years
    query = target.query
    return None if query.start is None or query.end is None else Years(query.start, query.end)
