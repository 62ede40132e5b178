"""Narrows a sheet to the estimates that the user asked for, and supplies what the file leaves out."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cache

from ...core.errors import Faults, InputError
from ...core.groups import ADULT_AGES, Group
from ...core.notices import Location, Notice, Notices, fault, note, warning
from ..tables.cells import label_text
from ..tables.dates import Years, years_asked
from ..tables.headers import fold, slug, squash
from ..tables.units import COUNT, unit_asked
from .blocks import ColumnGroup
from .estimates import Estimate, RowReader, read_estimates
from .explaining import likely_estimate
from .labels import Facets, describe, group_asked, group_name, is_total, read_title
from .layout import Layout
from .places import Place, choose_places
from .publishers import DHS
from .selection import Selection, best_matches, renamings
from .vocabulary import COUNTED, ON_REQUEST, UNASKED
from .yearly import mark_yearly_series

_OLDEST_SURVEYED = 64
_MOST_ROWS_SEARCHED = 50_000
# Each fault of rows that are absent, with the option that asked for them.
_ABSENT = {
    "surveillance.no_such_group": "group",
    "surveillance.no_such_years": "years",
    "surveillance.no_such_source": "source",
    "surveillance.no_such_measure": "measure",
    "surveillance.no_such_indicator": "indicator",
    "surveillance.all_blank": "",
}
# Each option that may have left them out, with what it selects by.
_NARROWING: dict[str, Callable[[Estimate], str]] = {
    "place": lambda record: record.place_name,
    "measure": lambda record: record.measure,
    "indicator": lambda record: record.indicator,
    "source": lambda record: record.source,
    "group": lambda record: record.group,
    "years": lambda record: str(record.years or ""),
    "where": lambda _: "",
}


class NothingOfTheKind(InputError):
    """The sheet holds none of what was asked for, which is no fault if another sheet does."""


class Measures:
    """The measures to read, and the means to find them among a sheet's columns and rows.

    Attributes:
        wanted: Those that the selection names.
        optional: With none named, those that only the study asks for.
        read: Those that are wanted, or else prevalence, incidence and the optional ones.
    """

    def __init__(self, selection: Selection, of_study: Collection[str] = ()) -> None:
        self.selection = selection
        self.wanted = [_measure_asked(name) for name in (selection.measure or "").split(",") if name.strip()]
        self.optional = set() if self.wanted or selection.indicator else set(ON_REQUEST).intersection(of_study)
        self.read = set(self.wanted) or {*UNASKED, *self.optional}
        self._unit = unit_asked(selection.unit) if selection.unit else None

    def includes(self, facets: Facets) -> bool:
        return not facets.rest and self._measure_of(facets) in self.read

    def blocks(self, layout: Layout) -> list[ColumnGroup]:
        """The columns that could hold what was asked for: a file's other numeric columns are not even read."""
        plain = [block for block in layout.blocks if self._is_plain(block)]
        asked = squash(self.selection.indicator or self.selection.measure or "")
        by_name = [block for block in layout.blocks if asked and asked in squash(block.head.header)]
        if not plain or (self.selection.indicator and not by_name and not layout.of_kind("indicator")):
            return layout.blocks
        return plain + [block for block in by_name if block not in plain]

    def _is_plain(self, block: ColumnGroup) -> bool:
        """Whether a block's header is understood, and allows that it holds a measure that is read."""
        facets = block.head.facets.settled()
        if facets.rest and not block.country:
            return False
        if facets.measure in ON_REQUEST:
            return self._measure_of(facets) in self.read
        return facets.unit != COUNT or bool(self.read.intersection(COUNTED))

    def _measure_of(self, facets: Facets) -> str | None:
        """A header such as "On ART" is a number or a share, as its unit decides."""
        if facets.measure == "on_art" and not facets.unit and "art_coverage" in self.wanted:
            return "art_coverage" if self._unit not in (None, COUNT) else "on_art"
        return facets.measure

    def choose(self, records: list[Estimate], layout: Layout, notes: Notices, missing: Faults) -> list[Estimate]:
        """The records of these measures, each with its `measure` set. If the file names none, `missing` is told."""
        sheet = layout.sheet.location
        indicator = self.selection.indicator
        kinds = {(record.block, record.names): record for record in records if not record.is_blank}
        offered = _distinct(record.indicator for record in kinds.values())
        # An indicator that is plainly one measure is never offered as another.
        unknown = _distinct(
            each.indicator for each in kinds.values() if each.quantity.rest or not each.quantity.measure
        )
        if indicator:
            records = _named(records, indicator, lambda record: (*record.names, record.block.head.header))
            if not records:
                cause = fault("surveillance.no_such_indicator", asked=indicator, offered=offered)
                raise NothingOfTheKind(cause.at(sheet))
            if set(self.wanted).intersection(ON_REQUEST):
                records = [record for record in records if self.includes(record.quantity)] or records

        kept: list[Estimate] = []
        others: list[Estimate] = []
        any_named = any(record.quantity.measure and not record.quantity.rest for record in records)
        for record in records:
            measure = self._measure_for(record, any_named, sheet)
            record.measure = measure or ""
            if measure is None:
                others.append(record)
            else:
                kept.append(record)
        known = [record.quantity for record in others] + [block.head.facets.settled() for block in layout.blocks]
        available = _distinct(each.measure for each in known if each.measure in ON_REQUEST and not each.rest)
        further = [measure for measure in available if measure not in self.read]
        if not kept:
            raise NothingOfTheKind(self._none_found(layout, others, unknown, further).at(sheet))

        if further and not indicator:
            notes.add(note("surveillance.further_measures", measures=further))
        if skipped := _distinct(
            each.indicator for each in others if each.names and each.quantity.measure not in further
        ):
            notes.add(note("surveillance.indicators_skipped", indicators=skipped))
        if not all(record.measure for record in kept):
            heads = {record.block.head for record in kept if not record.measure and not record.quantity.unit}
            are_counts = bool(heads) and all(
                head.is_whole and max(filter(None, head.numbers), default=0) > 100 for head in heads
            )
            missing.add(
                fault("surveillance.needs_measure", offered=COUNTED if are_counts else (*UNASKED, *ON_REQUEST)).at(
                    sheet
                )
            )
        chosen = [record for record in kept if not self.wanted or record.measure in ("", *self.wanted)]
        if not chosen:
            measures = _distinct(record.measure for record in kept) + further
            asked = self.selection.measure
            cause = fault("surveillance.no_such_measure", asked=asked, offered=measures, indicators=unknown)
            raise NothingOfTheKind(cause.at(sheet))
        return chosen

    def _measure_for(self, record: Estimate, any_named: bool, sheet: Location) -> str | None:
        """The record's measure; empty if nothing says what that is, and None if it was not asked for."""
        quantity = record.quantity
        indicator = self.selection.indicator
        own = self._measure_of(quantity)
        given = self.wanted[0] if len(self.wanted) == 1 else ""
        # The selection names the figures of a file that names none, not a stray column beside those that it does name.
        is_stray = not own and any_named and record.block.head.how != "flag"
        if indicator:
            if own == "incidence" and re.search(r"\b(month|week|day)s?\b", quantity.rest or ""):
                raise InputError(fault("surveillance.not_yearly", indicator=record.indicator).at(sheet))
            if own in ON_REQUEST:
                measure = given or ("" if quantity.rest else own)
            else:
                measure = given if quantity.rest and given and given not in UNASKED else own or given
        elif given and given in map(slug, record.names) and (quantity.rest or own in ON_REQUEST):
            measure = given
        elif quantity.rest or is_stray or (own in ON_REQUEST and own not in self.read):
            return None
        else:
            measure = own or given
        is_share = measure in (*UNASKED, *ON_REQUEST, "") and measure not in COUNTED
        if quantity.unit == COUNT and is_share:
            return None
        return None if measure in COUNTED and (quantity.unit or 0) > 0 and not indicator else measure

    def _none_found(self, layout: Layout, records: list[Estimate], offered: list[str], further: list[str]) -> Notice:
        """The fault of a sheet that has none of these measures, with what it has instead."""
        are_counts = all(record.quantity.unit == COUNT or record.quantity.measure in COUNTED for record in records)
        if records and are_counts and not self.read.intersection(COUNTED):
            indicators = _distinct(record.indicator for record in records)
            return fault("surveillance.only_counts", indicators=indicators, further=further, counted=COUNTED)
        meant = self.wanted[0] if self.wanted and self.wanted[0] in (*UNASKED, *ON_REQUEST) else "prevalence"
        return fault(
            "surveillance.nothing_plain",
            measures=self.read,
            is_usual=self.read <= set(UNASKED),
            further=further,
            indicators=offered,
            meant=meant,
            settings=[] if layout.of_kind("indicator") else likely_estimate(layout, meant),
        )


class Chooser:
    """Applies a selection to one sheet.

    Attributes:
        blocks: Those that hold the measures asked for, once `choose` has run.
        missing_options: The options that the file needs, gathered so that one refusal names them all.
    """

    def __init__(self, layout: Layout, measures: Measures, notes: Notices) -> None:
        self.layout = layout
        self.notes = notes
        self.blocks: set[ColumnGroup] = set()
        self.missing_options = Faults()
        self._measures = measures
        self._selection = measures.selection
        self._sheet = layout.sheet.location
        self._reader = RowReader(layout, notes)

    def choose(self) -> list[Estimate]:
        """The estimates that are selected and not blank, each with its measure, group, place, source and years."""
        try:
            return self._choose()
        except InputError as error:
            if error.notices[0].code in _ABSENT and len(self.layout.rows) <= _MOST_ROWS_SEARCHED:
                raise type(error)(*error.notices, *self._elsewhere(_ABSENT[error.notices[0].code])) from None
            raise

    def _elsewhere(self, wanted: str) -> Iterator[Notice]:
        """Where the wanted rows are: each option that alone keeps them out, with the values that would let them in."""
        for argument, value_of in _NARROWING.items():
            if argument == wanted or not (argument == "measure" or getattr(self._selection, argument)):
                continue
            other = copy(self)
            other.notes = Notices()
            other.missing_options = Faults()
            other._selection = replace(self._selection, **{argument: None})
            other._measures = Measures(other._selection, ON_REQUEST if argument == "measure" else ())
            try:
                records = other._choose()
            except InputError:
                continue
            if not other.missing_options.found:
                offered = _distinct(filter(None, map(value_of, records)))
                yield fault("surveillance.rows_elsewhere", argument=argument, offered=offered).at(self._sheet)

    def _choose(self) -> list[Estimate]:
        records = self._of_place(self._rows_where())
        records = self._measures.choose(records, self.layout, self.notes, self.missing_options)
        self.blocks = {record.block for record in records}
        records = self._of_group(self._of_source(records))
        mark_yearly_series([record for record in records if not record.is_blank])
        records = self._of_years(records)
        present = [record for record in records if not record.is_blank]
        if not present:
            raise NothingOfTheKind(fault("surveillance.all_blank", count=len(records)).at(self._sheet))
        if len(present) < len(records):
            self.notes.add(note("surveillance.blanks_skipped", count=len(records) - len(present)))
        return present

    def _rows_where(self) -> list[int]:
        indexes = list(self.layout.rows)
        if not self._selection.where:
            return indexes
        for header, value in renamings(self._selection.where, "where", ";"):
            by_header = best_matches(header, self.layout.columns, lambda column: [column.header])
            found = by_header or [column for column in self.layout.columns if str(column.position + 1) == header]
            if not found or not value:
                headers = [column.header for column in self.layout.columns if column.header]
                raise InputError(fault("surveillance.bad_where", asked=header, offered=headers).at(self._sheet))
            texts = {index: label_text(self.layout.rows[index][found[0].position]) for index in indexes}
            indexes = [index for index, text in texts.items() if fold(text) == fold(value)]
            if not indexes:
                cause = fault("surveillance.no_such_cell", asked=value, offered=_distinct(texts.values()))
                raise InputError(cause.at(self._sheet, column=found[0].name))
        return indexes

    def _of_place(self, indexes: list[int]) -> list[Estimate]:
        asked = self._selection.place
        blocks = self._measures.blocks(self.layout)
        of_rows = {index: self._reader.place(index) for index in indexes}
        of_columns = [Place(country) for block in blocks if (country := block.country)]
        offered = [*dict.fromkeys(of_rows.values()), *of_columns]
        chosen = dict.fromkeys(offered, "")
        if asked and any(place.name for place in offered):
            chosen = choose_places(offered, asked, self._sheet, self.notes)
            if not of_columns:
                for index, place in of_rows.items():
                    if not place.name:
                        self.notes.add(note("surveillance.row_without_place").at(self.layout.sheet.where(index)))
                indexes = [index for index, place in of_rows.items() if place in chosen]
        elif asked and offered:
            name = asked.rpartition("=")[2].strip()
            chosen = dict.fromkeys(offered, name)
            self.notes.add(note("surveillance.place_supplied", place=name))

        records = read_estimates(self.layout, self._reader, indexes, blocks, self.notes)
        records = [record for record in records if record.place in chosen]
        parents: dict[str, set[str]] = {}
        for place in chosen:
            parents.setdefault(place.name, set()).add(place.parent)
        for record in records:
            place = record.place
            has_namesake = len(parents[place.name]) > 1
            record.place_name = chosen[place] or (place.full_name if has_namesake else place.name)
        return records

    def _of_source(self, records: list[Estimate]) -> list[Estimate]:
        asked = self._selection.source
        if asked and any(record.source_is_stated for record in records):
            if chosen := _named(records, asked, lambda record: (record.source,)):
                return chosen
            offered = _distinct(record.source for record in records)
            raise InputError(fault("surveillance.no_such_source", asked=asked, offered=offered).at(self._sheet))
        for record in records:
            record.source = asked or record.source
        return records

    def _of_group(self, records: list[Estimate]) -> list[Estimate]:
        pairs = renamings(self._selection.group, "group") if self._selection.group else []
        # A file of ages alone takes its sex and population from the groups asked for, if they agree.
        supplied = Facets()
        if not any(record.people.sex or record.people.population for record in records):
            kinds = {Facets(population=describe(name).population, sex=describe(name).sex) for name, _ in pairs}
            if len(kinds) == 1:
                supplied = kinds.pop()
        name_of = cache(lambda people: group_name(people.over(supplied)) if any(people) else "")
        for record in records:
            record.group = name_of(record.people)

        if not any(record.people.names_people for record in records):
            if len(pairs) == 1 and not any(record.group == slug(pairs[0][0]) for record in records):
                for record in records:
                    record.group = record.group or group_asked(pairs[0][0])
            elif not any(record.group for record in records):
                self.missing_options.add(fault("surveillance.needs_group").at(self._sheet))
                return records
        for record in records:
            if not record.group and self.layout.of_kind("group", "sex", "age"):
                record.group = "total" if record.quantity.variant == "total" else "unstated"
        self._settle_nobodys([record for record in records if not record.is_blank], [name for name, _ in pairs])

        offered = sorted({record.group for record in records})
        names = {slug(name) if slug(name) in offered else group_asked(name): new for name, new in pairs}
        for name in names:
            if name not in offered:
                like = next((group for group in offered if _may_stand_for(group, name)), None)
                cause = fault("surveillance.no_such_group", asked=name, offered=filter(None, offered), like=like)
                raise InputError(cause.at(self._sheet))
        if names:
            records = [record for record in records if record.group in names]
        self._note_people_assumed(records, supplied)
        for record in records:
            record.group = names.get(record.group) or record.group
        return records

    def _settle_nobodys(self, records: list[Estimate], asked: list[str]) -> None:
        """Give a group to a measure that names none beside others that do, or else ask for one."""
        named = {record.measure for record in records if record.group}
        nobodys = [record for record in records if record.measure not in named | self._measures.optional]
        if len(asked) == 1 and {record.group for record in records} == {"", group_asked(asked[0])}:
            for record in nobodys:
                record.group = group_asked(asked[0])
        elif not asked or self._measures.wanted:
            for measure in _distinct(record.measure for record in nobodys):
                self.missing_options.add(fault("surveillance.measure_needs_group", measure=measure).at(self._sheet))

    def _note_people_assumed(self, records: list[Estimate], supplied: Facets) -> None:
        named = {(record.group, record.people) for record in records if record.people.names_people}
        general = {(group, people) for group, people in named if not people.population}
        unknown = self.layout.unknown()
        # While a column is unread, nobody can say that the file does not state a thing.
        is_all_read = not unknown and not any(people.rest for _, people in general)
        if ageless := {group for group, people in general if not people.ages}:
            mend = note("surveillance.unused_column_may_say", role="age") if unknown else None
            # A user who names the group has said its ages, and DHS's are always these.
            is_settled = self._selection.group or self.layout.publisher.name == DHS
            severity = note if is_settled else warning
            self.notes.add(severity("surveillance.ages_assumed", groups=ageless, is_all_read=is_all_read, mend=mend))
        if not any(supplied) and (sexless := {group for group, people in general if not people.sex}):
            mend = note("surveillance.unused_column_may_say", role="sex") if unknown else None
            severity = note if is_all_read else warning
            self.notes.add(severity("surveillance.sexes_assumed", groups=sexless, is_all_read=is_all_read, mend=mend))

    def _of_years(self, records: list[Estimate]) -> list[Estimate]:
        asked = self._selection.years
        spans = years_asked(asked) if asked else []
        if not any(record.years for record in records) and not self.layout.of_kind("year", "first_year"):
            years = spans[0] if len(spans) == 1 else self._years_in_title()
            for record in records:
                record.years = years
            return records
        if any(span.exact for span in spans):
            raise InputError(fault("surveillance.whole_years_only").at(self._sheet))

        dated = sorted({record.years for record in records if record.years and not record.is_blank})
        undated = {record.index for record in records if not record.years}
        totals = {index for index in undated if is_total(label_text(self.layout.rows[index][0]))}
        if dated and totals:
            records = [record for record in records if record.years or record.index not in totals]
            for index in totals:
                self.notes.add(note("surveillance.total_without_year").at(self.layout.sheet.where(index)))
        if spans:
            # A row whose year cannot be read stays, to be reported.
            records = [record for record in records if not record.years or any(map(record.years.overlaps, spans))]
        if dated and all(record.is_blank for record in records):
            cause = fault("surveillance.no_such_years", asked=asked, offered=map(str, dated))
            raise InputError(cause.at(self._sheet))
        return records

    def _years_in_title(self) -> Years | None:
        title = read_title(self.layout.titles)
        if title.facets.years:
            self.notes.add(note("surveillance.year_from_title", years=str(title.facets.years), title=title.text))
        else:
            stamp = next(iter(self.layout.of_kind("upload_time")), None)
            cause = fault(
                "surveillance.needs_years", stamp=stamp and stamp.name, settings=stamp and [stamp.setting("year")]
            )
            self.missing_options.add(cause.at(self._sheet))
        return title.facets.years


def _may_stand_for(offered: str, asked: str) -> bool:
    """Whether two groups are one population, of nearly the same ages. Sex workers may be of either sex."""
    one, other = Group.parse(offered), Group.parse(asked)
    is_same_sex = one.sex == other.sex or (one.population == "sex_workers" and not one.sex)
    if not offered or (one.population, one.place) != (other.population, other.place) or not is_same_sex:
        return False
    bands = (one.ages or ADULT_AGES, other.ages or ADULT_AGES)
    mine, theirs = (set(range(youngest, min(oldest, _OLDEST_SURVEYED) + 1)) for youngest, oldest in bands)
    return 3 * len(mine & theirs) > 2 * len(mine | theirs)


def _measure_asked(text: str) -> str:
    """A measure as the user typed it. A name that is not known is kept, since it may be the model's own."""
    facets = describe(text)
    return facets.measure if facets.measure in UNASKED and not facets.rest else slug(text)


def _distinct(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _named(records: list[Estimate], asked: str, names: Callable[[Estimate], tuple[str, ...]]) -> list[Estimate]:
    """The records with exactly this name, or failing that with these words in their name."""
    words = re.compile(rf"(?<![a-z]){re.escape(slug(asked))}(?![a-z])")
    exact = best_matches(asked, records, names)
    return exact or [record for record in records if any(words.search(slug(name)) for name in names(record))]
