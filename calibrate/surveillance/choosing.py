"""Narrows a file to the records that the user asked for, and supplies what the file leaves out."""

from functools import cache

from ...core.errors import Faults, InputError
from ..tables.cells import label_text
from .columns.column import ColumnGroup
from .columns.layout import Layout, column_country
from .groups import group_asked, group_name
from .labels import Facets, describe, is_total
from .measures import Measures, NothingOfTheKind, named
from .places import Place, choose_places
from .records import Estimate, read_records
from .rows import RowReader
from .selection import renamings
from .series import mark_yearly_series
from .titles import read_title
from .wording import Notes, fold, listing, slug, squash
from .years import years_flag

_NEAREST = {"fsw": ("sex_workers", "women"), "agyw": "women", "clients": "men", "msm": "men", "adults": "people"}


class Chooser:
    def __init__(self, layout: Layout, measures: Measures, notes: Notes) -> None:
        self.layout, self.measures, self.selection, self.notes = layout, measures, measures.selection, notes
        self.blocks: set[ColumnGroup] = set()  # those that hold the measures asked for
        self.name = layout.sheet.name
        self.reader = RowReader(layout, notes)
        self.unsaid = Faults()  # flags that the file needs, gathered so that one run names them all

    def choose(self) -> list[Estimate]:
        records = self.measures.choose(self._of_place(self._rows_where()), self.layout, self.notes, self.unsaid)
        self.blocks = {record.block for record in records}
        records = self._of_group(self._of_source(records))
        mark_yearly_series([record for record in records if not record.is_blank])
        records = self._of_years(records)
        present = [record for record in records if not record.is_blank]
        if not present:
            raise NothingOfTheKind(
                f"{self.name} has no figures for what was selected: all {len(records)} of those cells are blank or "
                "marked as missing. Try another --place, --group or --years."
            )
        if len(present) < len(records):
            self.notes.add(f"Skipped {len(records) - len(present)} blank or missing figure(s).")
        return present

    def _rows_where(self) -> list[int]:
        rows = self.layout.rows
        indexes = list(rows)
        for header, value in renamings(self.selection.where, "--where", ";") if self.selection.where else ():
            column = next((c for c in self.layout.columns if squash(c.header) == squash(header)), None)
            column = column or next((c for c in self.layout.columns if str(c.position + 1) == header), None)
            if column is None or not value:
                headers = listing((column.header for column in self.layout.columns if column.header), 30)
                raise InputError(f"--where needs COLUMN=VALUE, but has '{header}'. {self.name} has: {headers}.")
            texts = {index: label_text(rows[index][column.position]) for index in indexes}
            indexes = [index for index, text in texts.items() if fold(text) == fold(value)]
            if not indexes:
                raise InputError(f"{self.name} has no '{value}' under '{header}'. It has: {listing(texts.values())}.")
        return indexes

    def _of_place(self, indexes: list[int]) -> list[Estimate]:
        blocks, asked = self.measures.blocks(self.layout), self.selection.place
        places = [self.reader.place(index) for index in indexes]
        offered = [*dict.fromkeys(places), *map(Place, filter(None, map(column_country, blocks)))]
        chosen = dict.fromkeys(offered, "")
        if asked and any(place.name for place in offered):
            chosen = choose_places(offered, asked, self.name, self.notes)
            if not any(map(column_country, blocks)):
                for index in (index for index, place in zip(indexes, places, strict=True) if not place.name):
                    self.notes.add("skipped, as no place is given.", index)
                indexes = [index for index, place in zip(indexes, places, strict=True) if place in chosen]
        elif asked and offered:
            chosen = {place: asked.rpartition("=")[2].strip() for place in offered}
            self.notes.add(f"No column of places was found, so every row was given to '{chosen[offered[0]]}'.")
        records = [r for r in read_records(self.layout, self.reader, indexes, blocks, self.notes) if r.place in chosen]
        parents: dict[str, set[str]] = {}
        for place in chosen:
            parents.setdefault(place.name, set()).add(place.parent)
        for record in records:
            place = record.place
            record.place_name = chosen[place] or (place.full_name if len(parents[place.name]) > 1 else place.name)
        return records

    def _of_source(self, records: list[Estimate]) -> list[Estimate]:
        asked = self.selection.source
        if asked and any(record.source_is_stated for record in records):
            if chosen := named(records, asked, lambda record: (record.source,)):
                return chosen
            raise InputError(
                f"{self.name} has no source '{asked}'. --source can be: {listing(r.source for r in records)}."
            )
        for record in records:
            record.source = asked or record.source
        return records

    def _of_group(self, records: list[Estimate]) -> list[Estimate]:
        pairs = renamings(self.selection.group, "--group") if self.selection.group else []
        supplied = Facets()
        if not any(record.people.sex or record.people.population for record in records):
            kinds = {Facets(population=describe(name).population, sex=describe(name).sex) for name, _ in pairs}
            supplied = kinds.pop() if len(kinds) == 1 else supplied
        name_of = cache(lambda people: group_name(people.over(supplied)) if any(people) else "")
        for record in records:
            record.group = name_of(record.people)
        if not any(record.people.names_people for record in records):
            if len(pairs) == 1 and not any(record.group == slug(pairs[0][0]) for record in records):
                for record in records:
                    record.group = record.group or group_asked(pairs[0][0])
            elif not any(record.group for record in records):
                self.unsaid.add(
                    f"{self.name}: nothing that was read says whom it describes. Add one --group, such as fsw."
                )
                return records
        for record in records:
            if not record.group and self.layout.of_kind("group", "sex", "age"):
                record.group = "total" if record.quantity.variant == "total" else "unstated"
        offered = sorted({record.group for record in records})
        names = {slug(name) if slug(name) in offered else group_asked(name): new for name, new in pairs}
        if names:
            for name in (name for name in names if name not in offered):
                start = name if any(group.startswith(name) for group in offered) else _NEAREST.get(name, "")
                like = next((group for group in offered if group.startswith(start)), offered[0])
                raise InputError(
                    f"{self.name} has no group '{name}' in the rows chosen. --group can be: {listing(offered, 40)}. "
                    f"To let one stand for another, write --group {like}={name}."
                )
            records = [record for record in records if record.group in names]
        self._note_people(records, supplied)
        for record in records:
            record.group = names.get(record.group) or record.group
        return records

    def _note_people(self, records: list[Estimate], supplied: Facets) -> None:
        general = {(r.group, r.people) for r in records if r.people.names_people and not r.people.population}
        # While a column is unread, nobody can say that the file does not state a thing.
        is_all_read = not self.layout.unknown() and not any(people.rest for _, people in general)
        if ageless := sorted(group for group, people in general if not people.ages):
            missing = "No ages are stated" if is_all_read else "No ages were recognised"
            self.notes.add(f"{missing} for {listing(ageless, 5)}: they were taken to be 15-49.{self._may_say('age')}")
        if not any(supplied) and (sexless := sorted(group for group, people in general if not people.sex)):
            missing = "No sex is stated" if is_all_read else "No sex was recognised"
            self.notes.add(f"{missing} for {listing(sexless, 5)}: both sexes were assumed.{self._may_say('sex')}")

    def _may_say(self, role: str) -> str:
        return f' If a column that was not used says otherwise, add --column "HEADER={role}".' * bool(
            self.layout.unknown()
        )

    def _of_years(self, records: list[Estimate]) -> list[Estimate]:
        spans = years_flag(self.selection.years) if self.selection.years else []
        dated = sorted({record.years for record in records if record.years and not record.is_blank})
        if not any(record.years for record in records) and not self.layout.of_kind("year", "first_year"):
            title, _, text = read_title(self.layout.titles)
            if len(spans) != 1 and not title.years:
                self.unsaid.add(
                    f"{self.name}: nothing that was read gives the year. Add --years with one year or span, such as "
                    "2016-2017."
                )
            elif len(spans) != 1:
                self.notes.add(f"The year, {title.years}, was taken from the title, '{text}'. --years overrides it.")
            for record in records:
                record.years = spans[0] if len(spans) == 1 else title.years
            return records
        if any(span.exact for span in spans):
            raise InputError(f"{self.name} gives its own times, so --years selects whole years, such as 2016.")
        sums = {r.index for r in records if not r.years and is_total(label_text(self.layout.rows[r.index][0]))}
        if dated and sums:
            records = [record for record in records if record.years or record.index not in sums]
            for index in sums:
                self.notes.add("skipped, as it is a total with no year.", index)
        # A row whose year cannot be read stays, to be reported.
        chosen = [r for r in records if not spans or not r.years or any(r.years.overlaps(span) for span in spans)]
        if dated and all(record.is_blank for record in chosen):
            offered = listing(map(str, dated)) if len(dated) <= 20 else f"{dated[0]} to {dated[-1]}"
            raise InputError(f"{self.name} has no figure for --years {self.selection.years}. It has: {offered}.")
        return chosen
