"""Reads a layout's rows as estimates: whom, where and when each figure describes, and the cells that hold it.

An estimate's description comes from its row's labels, then its block's header, and last the table's title.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from ...core.errors import InputError
from ...core.groups import ALL_AGES
from ...core.notices import Notice, Notices, fault, note, warning
from ..tables.cells import RawCell, is_blank, is_missing, label_text
from ..tables.dates import Years, date_order, find_years, is_doubtful_date, is_time, month_number
from ..tables.headers import fold
from ..tables.units import COUNT, unit_name
from .blocks import ColumnGroup
from .column_roles import Column, code_of
from .labels import Facets, Title, describe, is_total, label_kind, read_title
from .layout import Layout
from .places import WORLD_REGION, Place, country_name
from .publishers import INDICATOR_CODES, UNAIDS, is_unaids_indicator, modelled_source
from .vocabulary import CHARACTERISTICS, COUNTED, ON_REQUEST

_SIZES = ("tested", "effective", "person_years", "design_effect", "deft", "known_negative")
_PEOPLE = ("sex", "age", "group")
_NOTED_IF_FROM_TITLE = ("measure", "unit", "times", "population", "sex")
_SPREADSHEET_ORIGIN = date(1899, 12, 30)


@dataclass(slots=True, eq=False)
class Estimate:
    """One figure of the file, with all that the file says about it. Reading fills in the fields that have defaults."""

    index: int  # its row's, in the sheet
    block: ColumnGroup
    cells: dict[str, tuple[Column, RawCell]]  # by role
    quantity: Facets
    people: Facets
    names: tuple[str, ...]  # what `Selection.indicator` may call it
    place: Place
    years: Years | None
    source: str
    source_is_stated: bool
    model: str  # the model that the file credits, without its release
    credit: str  # the source as the file gives it
    modelled: bool
    is_count: bool = False
    time: str = ""
    measure: str = ""
    group: str = ""
    place_name: str = ""
    weight: float = 1

    @property
    def indicator(self) -> str:
        return self.names[0] if self.names else self.block.head.header

    @property
    def is_blank(self) -> bool:
        if "estimate" in self.cells and not is_blank(self.cells["estimate"][1]):
            return False
        return all(is_blank(cell) for role, (_, cell) in self.cells.items() if role not in _SIZES)

    @property
    def series(self) -> tuple[str, str, str, str]:
        return self.measure, self.group, self.place_name, self.source


class RowLabels(NamedTuple):
    """What a row's labels say. `rest` in `indicator` means some other quantity, and in `people` a narrower group."""

    indicator: Facets
    people: Facets
    names: tuple[str, ...]  # the indicator's name and code
    years: Years | None
    source: str


class RowReader:
    """Reads each row's labels: its place, its year, its people, its indicator and its source.

    Making one edits the layout's rows: those that are only headings go, and labels that were left blank are filled in.
    """

    def __init__(self, layout: Layout, notes: Notices) -> None:
        self._layout = layout
        self._notes = notes

        self._countries = sorted(layout.of_kind("country", "code"), key=lambda column: column.is_code)
        areas = layout.of_kind("place")
        has_several = len(areas + self._countries) > 1
        self._regions = [column for column in areas if has_several and _is_world_region(column)]
        # The finest areas come first.
        self._areas = sorted(
            (column for column in areas if column not in self._regions),
            key=lambda column: (column.is_code, -len({row[column.position] for row in layout.rows.values()})),
        )
        self._place_columns = self._areas + self._countries + self._regions

        self._groups = layout.of_kind("group")
        self._headings = layout.of_kind("heading")
        self._ages = layout.of_kind("first_age") + layout.of_kind("last_age")
        self._sources = sorted(layout.of_kind("source"), key=lambda column: "survey" not in fold(column.header))
        surveys = [column for column in self._sources[:1] if "survey" in fold(column.header)]
        self._times = _TimeReader(layout, surveys, notes)
        self._described = layout.of_kind("indicator", "unit", "statistic", "timing", *_PEOPLE)
        self._described.sort(key=lambda column: (column.kind != "statistic", column.kind == "group", column.is_code))

        self._place = cache(self._build_place)
        self._meaning = cache(self._build_meaning)
        self._spellings: dict[str, str] = {}
        # For each row under a heading: what that says, and whether it introduces places.
        self._sections: dict[int, tuple[Facets, bool]] = {}
        self._read_sections()
        self._fill_down()

    def place(self, index: int) -> Place:
        row = self._layout.rows[index]
        return self._place(self._area_among_groups(index), *(row[column.position] for column in self._place_columns))

    def labels(self, index: int) -> RowLabels:
        row = self._layout.rows[index]
        # A characteristic that only names the row's place does not narrow its group.
        areas = {self._area_among_groups(index), *(text.lstrip(".") for text in _texts(row, self._areas))}
        texts = (label_text(row[column.position]) for column in self._described)
        texts = ("" if text.rpartition(":")[2].strip(" .") in areas and not is_total(text) else text for text in texts)
        indicator, people, names = self._meaning(*texts)
        if any(ages := [code_of(text) for text in _texts(row, self._ages)]):
            people = people.over(describe("-".join(ages) if len(ages) > 1 and all(ages) else f"{ages[0]}+"))
        section = self._sections.get(index, (Facets(), False))[0]
        if any(section):
            of_indicator = section._replace(population=None, sex=None, ages=None)
            indicator = indicator.over(of_indicator if section.measure else of_indicator._replace(rest=None))
            people = people.over(section._replace(rest=None) if section.measure else section)
        source = next(filter(None, _texts(row, self._sources)), "")
        return RowLabels(indicator, people, names, self._times.years(row), source)

    def _area_among_groups(self, index: int) -> str:
        """A place in a column of characteristics: "Region : Nyanza", or a row under the heading "Region"."""
        for text in _texts(self._layout.rows[index], self._groups):
            heading, _, name = text.partition(":")
            if name and label_kind(heading) == "place":
                return name.strip(" .")
            if any(label_kind(kind) == "place" for kind in _texts(self._layout.rows[index], self._headings)):
                return "" if self._areas or is_total(text) else text.lstrip(".")
            if index in self._sections and self._sections[index][1] and not is_total(text):
                return text
        return ""

    def _first_spelling(self, cell: RawCell) -> str:
        return self._spellings.setdefault(fold(_text(cell)).removesuffix("."), _text(cell))

    def _build_place(self, area: str, *cells: RawCell) -> Place:
        texts = dict(zip(self._place_columns, map(self._first_spelling, cells), strict=True))
        for column, cell in zip(self._place_columns, cells, strict=True):
            if cell == "NA" and column in self._countries and all(len(text) == 2 for text in column.texts):
                texts[column] = "NA"  # Namibia
            elif len(texts[column]) == 3 and column.mostly(lambda text: len(text) == 3 and country_name(text)):
                texts[column] = texts[column].upper()  # an ISO code, among others
        countries = [texts[column] for column in self._countries if texts[column]]
        names = (
            country_name(texts[column].upper(), two_letters="iso" in fold(column.header)) for column in self._countries
        )
        country = next(filter(None, names), countries[0] if countries else "")
        codes = [texts[column] for column in self._areas if column.is_code and texts[column]]
        areas = [area, *(texts[column].lstrip(".") for column in self._areas if not column.is_code)]
        areas = [name for name in areas if name] or codes
        if country or not all(map(is_total, areas)):
            areas = [name for name in areas if not is_total(name)]
        regions = [texts[column] for column in self._regions if texts[column]]
        is_whole_country = len(areas) == 1 and country and country in (areas[0], country_name(areas[0]))
        if areas and not is_whole_country:
            parents = [*areas[1:], *filter(None, [country]), *countries]
            name = areas[0] if parents else country_name(areas[0]) or areas[0]
            return Place(name, parents[0] if parents else "", (areas[0], *codes), tuple(parents))
        if country:
            return Place(country, aliases=(*countries, *areas, *codes))
        return Place(regions[0] if regions else "")

    def _build_meaning(self, *texts: str) -> tuple[Facets, Facets, tuple[str, ...]]:
        """The indicator, the people and the indicator's names, from a row's text in each describing column."""
        pairs = zip(self._described, texts, strict=True)
        cells = [(column, text) for column, text in pairs if not is_missing(text) or fold(text) == "none"]
        # A code only repeats the name beside it.
        named = {column.kind for column, _ in cells if not column.is_code}
        names = tuple(text for column, text in cells if column.kind == "indicator")
        known = next((name for name in names if name.upper() in INDICATOR_CODES), None)
        indicator = describe(known or "")
        people = Facets()
        if known:
            # A code has outlived its unit before now, so a unit that the row states goes first.
            stated = (describe(name).unit for name in names if name.upper() not in INDICATOR_CODES)
            units = (self._unit(text).unit for column, text in cells if column.kind == "unit")
            indicator = indicator._replace(unit=next(filter(None, (*units, *stated)), indicator.unit))
        for column, text in cells:
            if (column.is_code and column.kind in named) or (known and column.kind == "indicator"):
                continue
            if column.kind in _PEOPLE:
                people = people.over(_people(column, text))
            elif column.kind == "unit":
                indicator = indicator.over(self._unit(text))
            else:
                said = _quantity(text)
                # A title's "(95% CI)" announces bounds, and does not make its rows into them.
                is_announced = column.is_title and said.role not in ("low", "high")
                indicator = indicator.over(said._replace(role=None) if is_announced else said)
        return indicator, people, names

    def _unit(self, text: str) -> Facets:
        special = self._layout.publisher.units or {}
        if fold(text) in special:
            return Facets(unit=special[fold(text)], rest=None if special[fold(text)] else fold(text))
        return Facets(unit=COUNT) if fold(text) in ("number", "people", "persons") else _quantity(text)

    def _read_sections(self) -> None:
        """Apply to the rows beneath it each row that is only a heading, such as "Women" in a paper's table."""
        rows = self._layout.rows
        first = next(column for column in self._layout.columns if column.sample)
        titles = [column.position for column in self._layout.columns if column.is_title]
        others = [each.position for each in reversed(self._layout.columns) if each is not first and not each.is_title]
        title = []
        section = Facets()
        of_places = False
        for index, row in list(rows.items()):
            text = label_text(row[first.position])
            if titles and title != (title := [row[position] for position in titles]):
                section = Facets()
                of_places = False
            if first.kind == "figure" or any(row[position] != "" for position in others):
                if (section.sex or section.population) and first.kind in _PEOPLE:
                    own = describe(text)
                    if (own.sex and section.sex) or (own.population and section.population):
                        section = Facets()
                if any(section) or of_places:
                    self._sections[index] = (section, of_places)
                continue
            heading = describe(text)
            if first.kind in (*_PEOPLE, "indicator"):
                of_places = label_kind(text) == "place"
                if not of_places and not re.fullmatch(CHARACTERISTICS, fold(text)):
                    section = Facets(sex="both") if is_total(text) else heading
                elif is_total(text):
                    section = Facets(sex="both")
            elif heading.measure or heading.names_people:
                section = heading
            else:
                continue  # a country or a year that has no figures
            del rows[index]

    def _fill_down(self) -> None:
        """Fill in leading labels that are written once for several rows, as merged cells are when saved as CSV."""
        rows = self._layout.rows
        leading = []
        for column in (column for column in self._layout.columns if column.sample):
            if column.kind in ("figure", "other", "ignore", "term", "upload_time"):
                break
            leading.append(column.position)
        if not leading or self._repeats(leading[0]):
            return
        previous: Sequence[RawCell] | None = None
        for index, row in rows.items():
            blanks = next((count for count, position in enumerate(leading) if row[position] != ""), 0)
            if blanks and previous:
                above = {position: previous[position] for position in leading[:blanks]}
                if not all(map(is_blank, above.values())):
                    rows[index] = [above.get(position, cell) for position, cell in enumerate(row)]
                    self._notes.add(note("surveillance.filled_down").at(self._layout.sheet.where(index)))
            previous = rows[index]

    def _repeats(self, position: int) -> bool:
        """Whether a column repeats its labels. Its blanks are then no repeats left out, but, say, a region's rows."""
        column = self._layout.columns[position]
        sample = column.sample
        if column in self._place_columns:
            sample = sorted(filter(None, (_text(row[position]) for row in self._layout.rows.values())))
            if self._regions:
                return True
        return any(upper == lower for upper, lower in pairwise(sample))


class _TimeReader:
    """Reads a row's time. The plainest column gives the publisher's year, and others may place it more closely."""

    def __init__(self, layout: Layout, surveys: list[Column], notes: Notices) -> None:
        years = layout.of_kind("year")
        years.sort(key=lambda column: (column.how != "flag", "year" not in fold(column.header), len(column.header)))
        ends = layout.of_kind("first_year") + layout.of_kind("last_year")
        self._notes = notes
        self._parts = layout.of_kind("month", "quarter")[:1]
        # A survey is named for its fieldwork, but a reference for the year when it was published.
        self._times = [*([column] for column in years), *filter(None, [ends, surveys[:1]])]
        self._columns = [column for columns in self._times for column in columns] + self._parts
        self._orders = {
            column: column.date_order or date_order({label_text(row[column.position]) for row in layout.rows.values()})
            for column in years + ends
        }
        self._partly_read: dict[Column, str] = {}
        self._years = cache(self._combine)

    def years(self, row: Sequence[RawCell]) -> Years | None:
        return self._years(*(row[column.position] for column in self._columns))

    def _combine(self, *cells: RawCell) -> Years | None:
        texts = dict(zip(self._columns, map(_text, cells), strict=True))
        found = [self._parse(columns, " to ".join(filter(None, map(texts.get, columns)))) for columns in self._times]
        main = found[0] if found else None
        if main is None or not main.is_bare:
            return main
        for column in self._parts:
            part = fold(texts[column])
            if column.kind == "quarter" and (number := re.fullmatch(r"\D*([1-4])\D*", part)):
                found.append(find_years(f"{main.first:g} Q{number[1]}"))
            elif column.kind == "month" and month_number(part):
                found.append(find_years(f"{main.first:g} M{month_number(part)}"))
        for other in sorted(filter(None, found[1:]), key=lambda years: years.is_bare):
            if (other.first, other.last) == (main.first, main.last) and other.exact:
                return other
            overlaps = other != main and other.overlaps(main)
            runs_into_next = main.first == main.last == other.last - 1
            began_year_before = other.is_bare and main.first == main.last == other.last == other.first + 1
            if (overlaps and (not other.is_bare or runs_into_next)) or began_year_before:
                end = other.last + 1 if other.is_bare else other.last
                return main._replace(exact=other.exact or (other.first, end))
        return main

    def _parse(self, columns: list[Column], text: str) -> Years | None:
        """The time in one column, or in a pair for the first and the last year."""
        column = columns[0]
        text = re.sub(r"^([12])[,.' ](\d{3})$", r"\1\2", text)  # a year in a format for numbers
        order = next(filter(None, map(self._orders.get, columns)), "")
        notes = []
        if is_doubtful_date(text, order):
            notes.append(note("surveillance.doubtful_dates", settings=[column.setting("year:dmy")]))
        if re.match(r"fy ?\d", fold(text)) or re.search(r"fiscal|\bfy\b", fold(column.header)):
            notes.append(warning("surveillance.fiscal_years"))
        if re.fullmatch(r"[2-5]\d{4}", text) and column.kind != "source":
            is_said = column.how == "flag" or "date" in fold(column.header)
            notes.append((note if is_said else warning)("surveillance.serial_dates"))
            text = str(_SPREADSHEET_ORIGIN + timedelta(days=int(text)))
        years = find_years(text, order)
        if years and not years.exact and column.kind != "source" and not is_time(text) and "fy" not in fold(text):
            notes.append(note("surveillance.only_year_read", example=self._partly_read.setdefault(column, text)))
        self._notes.add(*(each.at(column=column.name) for each in notes))
        return years


def read_estimates(
    layout: Layout, reader: RowReader, indexes: Iterable[int], blocks: list[ColumnGroup], notes: Notices
) -> list[Estimate]:
    """An estimate for each block in each of these rows. No figure is parsed yet."""
    title = read_title(layout.titles, layout.footnotes)

    @cache
    def meaning(block: ColumnGroup, labels: RowLabels) -> tuple[Facets, Facets, tuple[str, ...], str]:
        quantity, people = _describe_block(block, labels, title, layout, notes)
        names = (*labels.names, *filter(_names_a_quantity, block.head.stack))
        return quantity, people, names, _model_credited(labels.source, names, people, layout)

    records = []
    for index in indexes:
        row = layout.rows[index]
        labels = reader.labels(index)
        place = reader.place(index)
        timeless = labels._replace(years=None)
        for block in blocks:
            quantity, people, names, model = meaning(block, timeless)
            cells = {role: (column, row[column.position]) for role, column in block.columns.items()}
            if block.display:
                cells["display"] = (block.display, row[block.display.position])
            record = Estimate(
                index,
                block,
                cells,
                quantity,
                people,
                names,
                place=Place(country) if (country := block.country) else place,
                years=block.head.facets.years or labels.years or quantity.years,
                source=model or labels.source,
                source_is_stated=bool(labels.source),
                model=model,
                credit=labels.source,
                modelled=bool(model),
            )
            records.append(record)
    return _gather_bounds(records, layout)


def _describe_block(
    block: ColumnGroup, labels: RowLabels, title: Title, layout: Layout, notes: Notices
) -> tuple[Facets, Facets]:
    """What a block measures in a row with these labels, and in which people."""
    header = _header_facets(block)
    _check_agreement(labels, header, block, layout)
    stated = labels.people._replace(rest=None).over(labels.indicator).over(header)
    if block.head.how == "flag":
        stated = stated._replace(unit=header.unit or stated.unit)

    above = title.facets._replace(rest=None) if stated.measure else title.facets
    if stated.measure and above.measure != stated.measure and above.measure in ON_REQUEST:
        above = Facets()  # a title about another measure says nothing of this one
    quantity = stated.over(above)
    is_other_level = quantity.level not in (stated.level, 0.95)
    if is_other_level or any(getattr(quantity, name) != getattr(stated, name) for name in _NOTED_IF_FROM_TITLE):
        notes.add(note("surveillance.from_title", title=title.text))
    quantity = quantity.settled()
    if quantity.measure not in COUNTED:
        publishers_units = layout.publisher.units or {}
        quantity = quantity.over(Facets(unit=publishers_units.get("")))
    quantity = quantity._replace(role=labels.people.role or labels.indicator.role, years=stated.years)

    people = Facets(population=quantity.population, sex=quantity.sex, ages=quantity.ages, rest=labels.people.rest)
    if people.names_people:
        people = people.over(Facets(rest=title.subgroup))
    # "Prevalence, ages 15-49" is everyone's, whereas a column of ages leaves the sex open.
    if not people.sex and (labels.indicator.ages or header.ages):
        people = people._replace(sex="both")
    if people.ages and not people.sex and not people.population and layout.of_kind("sex"):
        people = people.over(Facets(rest="sex unstated"))
    return quantity, people


def _model_credited(source: str, names: tuple[str, ...], people: Facets, layout: Layout) -> str:
    """The model that a figure comes from, or nothing if it comes from none."""
    if source:
        return modelled_source(source) or ""
    model = UNAIDS if any(map(is_unaids_indicator, names)) else layout.publisher.source
    # For key populations UNAIDS passes on countries' surveys.
    return "" if people.population and model == UNAIDS else model


def _header_facets(block: ColumnGroup) -> Facets:
    """What a block's headers say together. Person-years imply an incidence, and HIV tests a prevalence."""
    facets = block.head.facets
    for part in block.columns.values():
        facets = facets._replace(measure=facets.measure or part.facets.measure, level=facets.level or part.facets.level)
    if not facets.measure and "person_years" in block.columns:
        facets = facets._replace(measure="incidence")
    positive = block.columns.get("positive")
    if not facets.measure and positive and "tested" in block.columns and "hiv" in fold(positive.header):
        facets = facets._replace(measure="prevalence")
    return facets._replace(rest=None) if block.country else facets


def _check_agreement(labels: RowLabels, header: Facets, block: ColumnGroup, layout: Layout) -> None:
    """Refuse a header and a row's labels that state different units."""
    row = labels.indicator
    if block.head.how == "flag" or row.rest or header.rest:
        return
    units = {row.unit, header.unit} - {None, COUNT}
    if len(units) > 1:
        mend = unit_restated(block, labels.names, unit_name(row.unit or 1))
        cause = fault("surveillance.units_disagree", mend=mend)
        raise InputError(cause.at(layout.sheet.location, column=block.head.name))


def unit_restated(block: ColumnGroup, names: tuple[str, ...], unit: str) -> Notice:
    """The options that overrule a block's unit. Its column may hold other indicators, which must keep theirs."""
    indicator = next((name for name in names if name not in block.head.stack), None)
    return note("surveillance.unit_restated", settings=[block.head.setting(f"estimate:{unit}")], indicator=indicator)


def _names_a_quantity(header: str) -> bool:
    facets = describe(header)
    return bool(facets.measure or facets.rest or facets.variant or facets.unit == COUNT)


def _gather_bounds(records: list[Estimate], layout: Layout) -> list[Estimate]:
    """Where bounds have rows of their own, move each to the record of its estimate."""
    parts = [record for record in records if record.quantity.role not in (None, "estimate")]
    if not parts:
        return records

    def key(record: Estimate) -> tuple[object, ...]:
        quantity = record.quantity
        return record.block, record.place, record.years, record.source, record.people, quantity.measure, quantity.rest

    estimates = [record for record in records if record.quantity.role in (None, "estimate")]
    by_key: dict[tuple[object, ...], list[Estimate]] = {}
    for record in estimates:
        by_key.setdefault(key(record), []).append(record)
    others = [column.position for column in layout.of_kind("other")]
    for part in parts:
        role = part.quantity.role or ""
        owners = [owner for owner in by_key.get(key(part), []) if part.quantity.unit in (None, owner.quantity.unit)]
        if len(owners) > 1:
            row = layout.rows[part.index]
            owners = [owner for owner in owners if all(layout.rows[owner.index][p] == row[p] for p in others)]
        if len(owners) == 1 and role not in owners[0].cells and "estimate" in part.cells:
            owners[0].cells[role] = part.cells["estimate"]
            owners[0].quantity = owners[0].quantity.over(Facets(level=part.quantity.level))
        elif not part.is_blank:
            # Kept as a record with no estimate, so that it is reported if it is among the rows asked for.
            part.cells = {role: next(iter(part.cells.values()))}
            estimates.append(part)
    return estimates


def _is_world_region(column: Column) -> bool:
    return "region" in fold(column.header) and column.mostly(WORLD_REGION.search)


def _text(cell: RawCell) -> str:
    return "" if is_missing(text := label_text(cell)) else text


def _texts(row: Sequence[RawCell], columns: list[Column]) -> list[str]:
    return [_text(row[column.position]) for column in columns]


def _quantity(text: str) -> Facets:
    facets = describe(text)
    is_number = "number" in fold(text) or (facets.rest and fold(text).startswith("n "))
    if facets.role == "positive" or (facets.role == "tested" and is_number):
        return facets._replace(unit=COUNT, role=None)
    return facets


def _people(column: Column, text: str) -> Facets:
    """Whom a cell of a column of sexes, ages or groups describes."""
    if column.kind == "sex" and is_total(text):
        return Facets(sex="both")
    if is_total(text):
        return Facets(ages=ALL_AGES) if column.kind == "age" else Facets(variant="total")
    heading, _, value = text.partition(" : ")
    facets = describe(value if value and re.match(CHARACTERISTICS, fold(heading)) else text)
    if facets.measure in ON_REQUEST:
        return facets._replace(measure=None, unit=None, rest=" ".join(filter(None, (facets.rest, facets.measure))))
    # "Low" is a bound only in a column that also says "estimate". Elsewhere it is a level of wealth or of risk.
    if facets.role and not any(describe(label_text(cell)).role == "estimate" for cell in column.sample):
        return Facets(rest=fold(text))
    return facets if any(facets) else Facets(rest=fold(text))
