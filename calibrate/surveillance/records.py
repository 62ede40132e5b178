"""A record is one estimate, with all that the file says about it and the cells that hold its figures."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from ...core.errors import InputError
from ..tables.cells import RawCell
from ..tables.figures import is_blank
from .columns.column import Column, ColumnGroup
from .columns.layout import Layout, column_country
from .labels import Facets, describe
from .places import Place
from .publishers import UNAIDS, is_unaids_indicator, modelled_source
from .rows import RowLabels, RowReader
from .titles import read_title
from .vocabulary import COUNTED, ON_REQUEST
from .wording import Notes, fold, quoted
from .years import Years

_SIZES = ("tested", "effective", "person_years", "design_effect", "deft")


@dataclass(slots=True, eq=False)
class Estimate:
    index: int
    block: ColumnGroup
    cells: dict[str, tuple[Column, RawCell]]  # by role
    quantity: Facets
    people: Facets
    names: tuple[str, ...]  # what --indicator may call it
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


def read_records(
    layout: Layout, reader: RowReader, indexes: Iterable[int], blocks: list[ColumnGroup], notes: Notes
) -> list[Estimate]:
    title, subgroup, title_text = read_title(layout.titles)
    implied = Facets(unit=(layout.publisher.units or {}).get(""))

    @cache
    def meaning(block: ColumnGroup, labels: RowLabels) -> tuple[Facets, Facets, tuple[str, ...], str, str]:
        header = _header_facets(block)
        _check_agreement(labels, header, block, layout)
        stated = labels.people._replace(rest=None).over(labels.indicator).over(header)
        if block.head.how == "flag":
            stated = stated._replace(unit=header.unit or stated.unit)
        # A title about another measure says nothing of this one.
        is_other = stated.measure and title.measure != stated.measure and title.measure in ON_REQUEST
        above = Facets() if is_other else title._replace(rest=None if stated.measure else title.rest)
        quantity = stated.over(above).settled()
        quantity = quantity if quantity.measure in COUNTED else quantity.over(implied)
        quantity = quantity._replace(role=labels.people.role or labels.indicator.role, years=stated.years)
        people = Facets(population=quantity.population, sex=quantity.sex, ages=quantity.ages, rest=labels.people.rest)
        if people.names_people:
            people = people.over(Facets(rest=subgroup))
        # "Prevalence, ages 15-49" is everyone's, whereas a column of ages leaves the sex open.
        if not people.sex and (labels.indicator.ages or header.ages):
            people = people._replace(sex="both")
        if people.ages and not people.sex and not people.population and layout.of_kind("sex"):
            people = people.over(Facets(rest="sex unstated"))
        if stated.over(above)[:4] != stated[:4]:
            notes.add(f"What the columns leave unsaid was taken from the title, '{title_text}'.")
        names = (*labels.names, *(text for text in block.head.stack if _names_a_quantity(text)))
        model = modelled_source(labels.source) if labels.source else layout.publisher.source
        if not labels.source and any(map(is_unaids_indicator, names)):
            model = UNAIDS
        if not labels.source and people.population and model == UNAIDS:
            model = None  # for key populations UNAIDS passes on countries' surveys
        return quantity, people, names, model or labels.source, model or ""

    records = []
    for index in indexes:
        row, labels, place = layout.rows[index], reader.labels(index), reader.place(index)
        timeless = labels._replace(years=None)
        for block in blocks:
            quantity, people, names, source, model = meaning(block, timeless)
            cells = {role: (column, row[column.position]) for role, column in block.columns.items()}
            if block.display:
                cells["display"] = (block.display, row[block.display.position])
            years = block.head.facets.years or labels.years or quantity.years
            own = Place(country) if (country := column_country(block)) else place
            origin = (source, bool(labels.source), model, labels.source, bool(model))
            records.append(Estimate(index, block, cells, quantity, people, names, own, years, *origin))
    return _gather_bounds(records, layout)


def _header_facets(block: ColumnGroup) -> Facets:
    facets = block.head.facets
    for part in block.columns.values():
        facets = facets._replace(measure=facets.measure or part.facets.measure, level=facets.level or part.facets.level)
    if not facets.measure and "person_years" in block.columns:
        facets = facets._replace(measure="incidence")
    positive = block.columns.get("positive")
    if not facets.measure and positive and "tested" in block.columns and "hiv" in fold(positive.header):
        facets = facets._replace(measure="prevalence")
    return facets._replace(rest=None) if column_country(block) else facets


def _check_agreement(labels: RowLabels, header: Facets, block: ColumnGroup, layout: Layout) -> None:
    row = labels.indicator
    if (
        block.head.how != "flag"
        and not row.rest
        and not header.rest
        and row.unit
        and header.unit
        and 0 < row.unit != header.unit > 0
    ):
        raise InputError(
            f"{layout.sheet.name}: the column '{block.head.header}' states one unit, and the labels of its rows "
            f"another. Correct one, or give the unit, as with --column {quoted(block.head.key + '=estimate:percent')}."
        )


def _names_a_quantity(header: str) -> bool:
    facets = describe(header)
    return bool(facets.measure or facets.rest or facets.variant or (facets.unit or 0) < 0)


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
