"""From a surveillance file and a selection to a table of targets."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...core.errors import Faults, InputError
from ...core.notices import Notice, as_notice
from ..tables import Source
from ..tables.sheets import open_sheets, source_name, within_memory
from .choosing import Chooser
from .columns.accounting import explain, note_columns, unread_in_words
from .columns.layout import Layout
from .converting import Converter, UnitError
from .measures import Measures, NothingOfTheKind
from .own_form import COLUMNS, explain_own_columns, is_targets_form, select_own_rows
from .records import Estimate
from .repeats import settle_repeats
from .scale import check_scale
from .selection import Selection
from .series import weigh_series
from .sheet_choice import choose_layouts
from .timing import place_in_time
from .uncertainty import TargetFigures
from .wording import Notes, listing

if TYPE_CHECKING:
    import pandas

_INCIDENCE_NEEDS_UNIT = 0.2


@dataclass(frozen=True)
class Reading:
    """`table` is in the form of `targets.csv`, and `notes` say what was assumed or skipped.

    `columns` has a line for each column of a publisher's table, which says how it was read.
    """

    table: "pandas.DataFrame"
    notes: list[str]
    columns: list[str] = field(default_factory=list)
    notices: list[Notice] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notices", [as_notice(text, "note") for text in self.notes])


@dataclass
class _SheetRead:
    layout: Layout
    notes: Notes
    targets: dict[Estimate, TargetFigures] = field(default_factory=dict)

    @property
    def figures(self) -> set[tuple[object, ...]]:
        return {(record.series, record.time, *target.items()) for record, target in self.targets.items()}

    @property
    def measures(self) -> set[str]:
        return {record.measure for record in self.targets}


def read_surveillance(
    source: Source,
    selection: Selection = Selection(),  # noqa: B008
    *,
    fitting: bool = False,
    measures: Collection[str] = (),
    may_be_bare: Collection[str] = (),
) -> Reading:
    """Read a publisher's or a research group's table as targets.

    With `fitting`, every row needs an uncertainty, and the rows must be of one place or of those that were named.
    `measures` are those that a study fits: with no `measure` selected, they are read beside prevalence and incidence.
    Those that `may_be_bare` need no uncertainty, since the model has one for them.
    """
    selection.check()
    name = source_name(source)
    with within_memory(name):
        if not selection.column and is_targets_form(source):
            return Reading(*select_own_rows(source, selection))
        wanted = Measures(selection, measures)
        sheets = _read_sheets(choose_layouts(open_sheets(source), wanted, name), wanted, fitting, name)
        targets = {record: target for sheet in sheets for record, target in sheet.targets.items()}
        notes = [line for sheet in sheets for line in sheet.notes.lines()]
        notes += _settle_bare(sheets, wanted, fitting, may_be_bare)
        found = {record.measure for record in targets}
        notes += [
            f"--measure names {each}, but no row that was chosen has it." for each in wanted.wanted if each not in found
        ]
        columns = [line for sheet in sheets for line in explain(sheet.layout)]
        return Reading(_table(targets), list(dict.fromkeys(notes)), columns)


def explain_columns(source: Source, selection: Selection = Selection()) -> list[str]:  # noqa: B008
    """A line for each column, which says how it is read. It is given even where the rows will be refused."""
    name = source_name(source)
    with within_memory(name):
        if not selection.column and is_targets_form(source):
            return explain_own_columns(source)
        return [
            line
            for layout in choose_layouts(open_sheets(source), Measures(selection), name)
            for line in explain(layout)
        ]


def _read_sheets(layouts: list[Layout], wanted: Measures, fitting: bool, name: str) -> list[_SheetRead]:
    """A workbook may hold one table twice, in different orders, and each measure on a sheet of its own."""
    sheets: list[_SheetRead] = []
    errors: list[tuple[InputError, Layout]] = []
    for layout in layouts:
        try:
            sheet = _read(layout, wanted, fitting)
        except InputError as error:
            errors.append((error, layout))
        else:
            sheets += [] if any(sheet.figures == other.figures for other in sheets) else [sheet]
    several = (
        f"{name} has figures on several sheets. Choose with --sheet: {listing(each.sheet.title for each in layouts)}."
    )
    faults = [(error, layout) for error, layout in errors if not isinstance(error, NothingOfTheKind)]
    if not sheets:
        error, layout = (faults or errors)[0]
        raise InputError(*error.faults, *unread_in_words(layout), *[several][: len(layouts) - 1])
    measures = [measure for sheet in sheets for measure in sheet.measures]
    if faults or len(set(measures)) < len(measures):
        raise InputError(several)
    return sheets


def _read(layout: Layout, wanted: Measures, fitting: bool) -> _SheetRead:
    if layout.faults:
        raise InputError(*layout.faults)
    notes, name, selection = Notes(), layout.sheet.name, wanted.selection
    if layout.sheet.title and layout.sheet.title in name:
        notes.add(f"Read the sheet '{layout.sheet.title}'.")
    for note in layout.notes:
        notes.add(note)
    chooser = Chooser(layout, wanted, notes)
    records = chooser.choose()
    converter = Converter(layout, records, selection, notes)
    check_scale(layout, records, converter.mark, converter.unit_asked, notes)
    places = list(dict.fromkeys(record.place_name for record in records))
    if fitting and len(places) > 1 and len(places) > len((selection.place or "").split(",")):
        chooser.unsaid.add(f"{name} has {len(places)} places. Choose with --place: {listing(sorted(places))}.")
    if not chooser.unsaid.found:
        records = settle_repeats(records, layout, notes, lenient=len(places) > 1 and not fitting)
    targets = _convert(records, converter, chooser, lenient=len(places) > 1 and not fitting)
    converter.note_unused_flags()
    place_in_time(list(targets), layout, selection, notes)
    weigh_series(list(targets), selection, notes)
    _note_publisher(layout, list(targets), notes)
    note_columns(layout, chooser.blocks, notes)
    return _SheetRead(layout, notes, targets)


def _convert(
    records: list[Estimate], converter: Converter, chooser: Chooser, lenient: bool
) -> dict[Estimate, TargetFigures]:
    """A faulty row is an error, except that a few do not stop someone from looking through a file of many places."""
    targets = {}
    faults = Faults()
    for record in records:
        try:
            target = converter.target(record)
            if record.years is None and not chooser.unsaid.found:
                raise InputError(
                    "the year is blank or cannot be read. Expected one such as 2017, 2016-17, 2016Q4 or 2016-12-01. "
                    'Correct it, or name the column of years: --column "HEADER=year".'
                )
            targets[record] = target
        except UnitError as error:
            chooser.unsaid.add(str(error))
        except InputError as error:
            year = f" ({record.years})" if record.block.head.facets.years else ""
            faults.found.append(f"{chooser.layout.sheet.where(record.index)}{year}: {error}")
    chooser.unsaid.raise_any()
    try:
        faults.raise_any()
    except InputError as error:
        shown = _first_few(error.faults)
        if not (lenient and len(faults.found) <= len(records) / 20):
            raise InputError(*shown) from None
        for fault in shown:
            chooser.notes.add(f"Skipped: {fault}")
    return targets


def _first_few(faults: list[str], limit: int = 10) -> list[str]:
    return faults[:limit] + [f"There are {len(faults) - limit} more such faults."] * (len(faults) > limit)


def _settle_bare(sheets: list[_SheetRead], wanted: Measures, fitting: bool, allowed: Collection[str]) -> list[str]:
    """Estimates with no uncertainty stop a fit, unless only the study asked for them and others can be fitted."""
    bare = {r: sheet for sheet in sheets for r, target in sheet.targets.items() if target.keys() == {"estimate"}}
    bare = {record: sheet for record, sheet in bare.items() if record.measure not in allowed}
    if not bare:
        return []
    flags = "--relative-error R (0.2 for about 20% either way)"
    flags = flags if all(record.is_count for record in bare) else f"--sample-size N, or {flags}"
    if not fitting:
        return [f"{len(bare)} estimate(s) have no uncertainty. To fit them add {flags}."]
    needed = [record for record in bare if record.measure not in wanted.optional]
    if needed or len(bare) == sum(len(sheet.targets) for sheet in sheets):
        first = (needed or list(bare))[0]
        raise InputError(
            f"{bare[first].layout.sheet.where(first.index)}: {len(needed or bare)} estimate(s) have no bounds or "
            f"sample size, and cannot be fitted without one. Add {flags}. An estimate of 0 needs --sample-size.",
            *unread_in_words(bare[first].layout),
        )
    for record in bare:
        record.weight = 0
    names = listing(record.measure for record in bare)
    return [f"Figures of {names} that have no uncertainty are shown and not fitted. To fit them add {flags}."]


def _note_publisher(layout: Layout, records: list[Estimate], notes: Notes) -> None:
    publisher = layout.publisher
    if publisher.units:
        notes.add(f"The columns are those of {publisher.name}, whose units were applied where the file states none.")
    for source in dict.fromkeys(r.source for r in records if r.source and r.modelled and not r.source_is_stated):
        notes.add(
            f"The source is given as '{source}', so that another release revises these rows. --source renames it."
        )


def _table(targets: dict[Estimate, TargetFigures]) -> "pandas.DataFrame":
    import pandas

    rows = []
    for record in sorted(targets, key=lambda r: (r.measure, r.group, r.place_name, r.years, r.source)):
        row: dict[str, object] = {"measure": record.measure, "group": record.group, "year": record.time}
        row |= {**targets[record], "place": record.place_name, "source": record.source, "weight": record.weight}
        row["year_as_published"] = "" if str(record.years) == record.time else str(record.years)
        # targets.csv takes a high incidence with no unit for a percentage typed by mistake.
        if (
            record.measure == "incidence"
            and max(targets[record].get(k, 0) for k in ("estimate", "high")) > _INCIDENCE_NEEDS_UNIT
        ):
            row["unit"] = "per person-year"
        rows.append(row)
    table = pandas.DataFrame(rows)
    defaults = {"place": "", "source": "", "weight": 1, "year_as_published": ""}
    needed = [name for name in COLUMNS if name in table and set(table[name].unique()) != {defaults.get(name)}]
    table = table.reindex(columns=needed).fillna({"unit": ""})
    whole = [n for n in ("positive", "tested", "events", "weight") if n in table and not any(table[n].dropna() % 1)]
    return table.astype(dict.fromkeys(whole, "Int64"))
