"""From a surveillance file and a selection to a table of targets.

Each sheet that may hold what was asked for is sorted into columns (`layout`), narrowed to the estimates that were
selected (`choosing`), held against the columns that were not read (`unread`), converted to a target's figures
(`converting`), and dated and weighted (`yearly`, `totals`).
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ...core.errors import Faults, InputError
from ...core.notices import Location, Notice, Notices, as_notice, fault, note
from ...core.wording import sentences
from ..tables import Source
from ..tables.cells import label_text
from ..tables.headers import HEADER_SEARCH_ROWS
from ..tables.sheets import Sheet, open_sheets, source_name, within_memory
from .choosing import Chooser, Measures, NothingOfTheKind
from .converting import Converter, TargetFigures, UnitError
from .estimates import Estimate
from .explaining import ask_for_header, columns_not_understood, explain, note_columns
from .labels import Facets, describe, read_title
from .layout import Layout, find_layout
from .own_form import COLUMNS, explain_own_columns, is_targets_form, select_own_rows
from .publishers import is_test_and_treat
from .repeats import settle_repeats
from .selection import Selection, best_matches
from .spectrum import is_spectrum_file, opened_projection, read_observations
from .totals import show_totals
from .unread import check_unread
from .yearly import place_in_time, weigh_series

if TYPE_CHECKING:
    import pandas

# targets.csv takes a higher incidence with no unit for a percentage typed by mistake.
_INCIDENCE_NEEDS_UNIT = 0.2
_MOST_SKIPS_SHOWN = 10
_CASCADE = {"diagnosed", "on_art", "art_coverage", "viral_suppression"}


@dataclass(frozen=True)
class Reading:
    """A surveillance file's figures as targets, with an account of how they were read.

    Attributes:
        table: The targets, in the form of `targets.csv`.
        notes: Sentences that say what was assumed or skipped.
        columns: A line for each column of a publisher's table, which says how it was read.
        notices: The notes as data: a `Notice` for each, with its code, file, sheet, rows and column.
    """

    table: "pandas.DataFrame"
    notes: list[str]
    columns: list[str] = field(default_factory=list)
    notices: list[Notice] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notices", [as_notice(text, "note") for text in self.notes])


@dataclass
class _SheetRead:
    """The targets that one sheet gave."""

    layout: Layout
    notes: Notices
    targets: dict[Estimate, TargetFigures]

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

    Args:
        source: A CSV file, a workbook, a Spectrum file or a DataFrame.
        selection: Which of its figures to read, and what it leaves unsaid.
        fitting: Whether the rows are for a fit. Each then needs an uncertainty, and they must be of one place or of
            those that were named.
        measures: Those that a study fits. With no `measure` selected, they are read beside prevalence and incidence.
        may_be_bare: The measures that need no uncertainty, since the model has one for them.

    Returns:
        The table of targets, and notes on what was assumed or skipped.

    Raises:
        InputError: If the file cannot be read without a guess. Its notices say which option settles the matter.
    """
    selection.check()
    file = Location(source_name(source))
    with within_memory(source_name(source)):
        if is_spectrum_file(source):
            with opened_projection(source_name(source)) as projection:
                table, notices = read_observations(projection, selection, fitting=fitting)
            return _reading(table, [each.at(file) for each in notices], [])
        if _is_own_form(source, selection):
            table, notices = select_own_rows(source, selection)
            return _reading(table, [each.at(file) for each in notices], [])
        wanted = Measures(selection, measures)
        layouts = _choose_layouts(open_sheets(source, hidden=bool(selection.sheet)), wanted, file)
        sheets = _read_sheets(layouts, wanted, fitting, file)
        targets = {record: target for sheet in sheets for record, target in sheet.targets.items()}
        notices = [each.at(sheet.layout.sheet.location) for sheet in sheets for each in sheet.notes]
        notices += _check_uncertainties(sheets, wanted, fitting, may_be_bare)
        found = {record.measure for record in targets}
        notices += [note("surveillance.measure_absent", measure=each) for each in wanted.wanted if each not in found]
        columns = [line for sheet in sheets for line in explain(sheet.layout)]
        return _reading(_table(targets), [each.at(file) for each in notices], columns)


def explain_columns(source: Source, selection: Selection = Selection()) -> list[str]:  # noqa: B008
    """Say how each column of a file is read, even where its rows will be refused.

    Args:
        source: A CSV file, a workbook or a DataFrame.
        selection: As for `read_surveillance`.

    Returns:
        For each sheet that would be read, its name and then a line for each column.
    """
    name = source_name(source)
    with within_memory(name):
        if is_spectrum_file(source):
            return [name, str(note("spectrum.no_columns"))]
        if _is_own_form(source, selection):
            return explain_own_columns(source)
        return [line for layout in layouts_of(source, selection) for line in explain(layout)]


def layouts_of(source: Source, selection: Selection) -> list[Layout]:
    """The layout of each sheet that would be read as a publisher's table."""
    sheets = open_sheets(source, hidden=bool(selection.sheet))
    return _choose_layouts(sheets, Measures(selection), Location(source_name(source)))


def _is_own_form(source: Source, selection: Selection) -> bool:
    """Whether to pass the rows on as targets. A spoilt sheet does not stop the reading of one that is named."""
    try:
        return not selection.column and is_targets_form(source)
    except InputError:
        if selection.sheet:
            return False
        raise


def _read_sheets(layouts: list[Layout], wanted: Measures, fitting: bool, file: Location) -> list[_SheetRead]:
    """Read each layout. A workbook may hold one table twice, in different orders, or a sheet for each measure."""
    sheets: list[_SheetRead] = []
    errors: list[tuple[InputError, Layout]] = []
    for layout in layouts:
        try:
            sheet = _read_sheet(layout, wanted, fitting)
        except InputError as error:
            errors.append((error, layout))
            continue
        if not any(sheet.figures == other.figures for other in sheets):
            sheets.append(sheet)
    several = fault("surveillance.several_sheets", offered=[layout.sheet.title for layout in layouts]).at(file)
    faulty = [(error, layout) for error, layout in errors if not isinstance(error, NothingOfTheKind)]
    if not sheets:
        error, layout = (faulty or errors)[0]
        faults = [*error.notices, *columns_not_understood(layout)]
        if len(layouts) > 1:
            faults.append(several)
        raise InputError(*faults)
    measures = [measure for sheet in sheets for measure in sheet.measures]
    if faulty or len(set(measures)) < len(measures):
        raise InputError(several)
    return sheets


def _read_sheet(layout: Layout, wanted: Measures, fitting: bool) -> _SheetRead:
    if layout.faults:
        raise InputError(*layout.faults)
    selection = wanted.selection
    notes = Notices()
    if layout.sheet.title and layout.sheet.title in layout.sheet.name:
        notes.add(note("surveillance.sheet_read", title=layout.sheet.title))
    notes.add(*layout.notes)

    chooser = Chooser(layout, wanted, notes)
    records = chooser.choose()
    converter = Converter(layout, records, selection, notes)
    converter.check_scale(records)

    places = sorted({record.place_name for record in records})
    if fitting and len(places) > len((selection.place or "").split(",")):
        chooser.missing_options.add(fault("surveillance.several_places", offered=places).at(layout.sheet.location))
    is_browsing = len(places) > 1 and not fitting
    if not chooser.missing_options.found:
        check_unread(records, layout, selection, notes)
        records = settle_repeats(records, layout, notes, lenient=is_browsing)
    targets = _convert(records, converter, chooser, lenient=is_browsing)
    converter.note_unused_options()

    place_in_time(list(targets), layout, selection, notes)
    weigh_series(list(targets), selection, notes)
    show_totals(targets, layout, fitting, notes)
    _note_publisher(layout, list(targets), notes)
    note_columns(layout, chooser.blocks, notes)
    return _SheetRead(layout, notes, targets)


def _convert(
    records: list[Estimate], converter: Converter, chooser: Chooser, lenient: bool
) -> dict[Estimate, TargetFigures]:
    """Each record's figures. With `lenient`, a few faulty rows do not stop someone who looks through many places."""
    targets = {}
    faults: list[Notice] = []
    for record in records:
        try:
            target = converter.target(record)
            if record.years is None and not chooser.missing_options.found:
                raise InputError(fault("surveillance.unreadable_year"))
            targets[record] = target
        except UnitError as error:
            chooser.missing_options.add(*error.notices)
        except InputError as error:
            row = chooser.layout.sheet.where(record.index)
            # With a column for each year, the row alone does not find the figure.
            year = str(record.years) if record.block.head.facets.years else None
            faults += [each.at(row, column=record.block.head.name, subject=year) for each in error.notices]
    chooser.missing_options.raise_any()
    if faults and not (lenient and len(faults) <= len(records) / 20):
        raise InputError(*faults)
    causes = list(Notices(faults))
    chooser.notes.add(*(note("surveillance.row_skipped", cause=cause) for cause in causes[:_MOST_SKIPS_SHOWN]))
    if len(causes) > _MOST_SKIPS_SHOWN:
        chooser.notes.add(note("surveillance.more_rows_skipped", count=len(causes) - _MOST_SKIPS_SHOWN))
    return targets


def _check_uncertainties(
    sheets: list[_SheetRead], wanted: Measures, fitting: bool, may_be_bare: Collection[str]
) -> list[Notice]:
    """Notes on the estimates that have no uncertainty.

    They stop a fit, unless only the study asked for them and others can be fitted. They are then given weight 0.
    """
    bare = {
        record: sheet.layout
        for sheet in sheets
        for record, target in sheet.targets.items()
        if target.keys() == {"estimate"} and record.measure not in may_be_bare
    }
    if not bare:
        return []
    mend = note("surveillance.uncertainty_options", all_counts=all(record.is_count for record in bare))
    if not fitting:
        return [note("surveillance.no_uncertainty", count=len(bare), mend=mend)]
    needed = [record for record in bare if record.measure not in wanted.optional]
    if needed or len(bare) == sum(len(sheet.targets) for sheet in sheets):
        refused = needed or list(bare)
        layout = bare[refused[0]]
        cause = fault("surveillance.needs_uncertainty", count=len(refused), mend=mend)
        raise InputError(cause.at(layout.sheet.where(refused[0].index)), *columns_not_understood(layout))
    for record in bare:
        record.weight = 0
    measures = dict.fromkeys(record.measure for record in bare)
    return [note("surveillance.shown_not_fitted", measures=list(measures), mend=mend)]


def _note_publisher(layout: Layout, records: list[Estimate], notes: Notices) -> None:
    if layout.publisher.units:
        notes.add(note("surveillance.publisher_units", publisher=layout.publisher.name))
    supplied = (record.source for record in records if record.modelled and not record.source_is_stated)
    for source in dict.fromkeys(filter(None, supplied)):
        notes.add(note("surveillance.source_supplied", source=source))


def _table(targets: dict[Estimate, TargetFigures]) -> "pandas.DataFrame":
    """The targets in the form of `targets.csv`, without the columns that are at their default throughout."""
    import pandas

    records = sorted(targets, key=lambda each: (each.measure, each.group, each.place_name, each.years, each.source))
    table = pandas.DataFrame([_row(record, targets[record]) for record in records])
    defaults = {"place": "", "source": "", "weight": 1, "year_as_published": ""}
    needed = [name for name in COLUMNS if name in table and set(table[name].unique()) != {defaults.get(name)}]
    table = table.reindex(columns=needed).fillna({"unit": ""})
    counts = [name for name in ("positive", "tested", "events", "weight") if name in table]
    whole = [name for name in counts if not any(table[name].dropna() % 1)]
    return table.astype(dict.fromkeys(whole, "Int64"))


def _row(record: Estimate, figures: TargetFigures) -> dict[str, object]:
    row: dict[str, object] = {
        "measure": record.measure,
        "group": record.group,
        "year": record.time,
        **figures,
        "place": record.place_name,
        "source": record.source,
        "weight": record.weight,
        "year_as_published": "" if str(record.years) == record.time else str(record.years),
    }
    highest = max(figures.get("estimate", 0), figures.get("high", 0))
    if record.measure == "incidence" and highest > _INCIDENCE_NEEDS_UNIT:
        row["unit"] = "per person-year"
    return row


def _reading(table: "pandas.DataFrame", notices: list[Notice], columns: list[str]) -> Reading:
    """A reading whose sentences leave out the file, which its caller knows. A note that sheets share comes once."""
    distinct: dict[Notice, Notice] = {}
    for notice in notices:
        distinct.setdefault(replace(notice, file=None, sheet=None), notice)
    reading = Reading(table, sentences(distinct), columns)
    reading.notices[:] = distinct.values()
    return reading


def _choose_layouts(sheets: list[Sheet], wanted: Measures, file: Location) -> list[Layout]:
    """The sheets to read: those that name a wanted measure, or else any measure, or else all that have figures."""
    asked = wanted.selection.sheet
    if asked:
        sheets = _sheets_named(sheets, asked, file)
    faults = Faults()
    found: list[Layout] = []
    unopened = []
    needs_cascade = wanted.read & _CASCADE or wanted.selection.indicator
    for sheet in sorted(sheets, key=lambda sheet: is_test_and_treat(sheet.title)):
        is_spare = is_test_and_treat(sheet.title) and not needs_cascade
        if is_spare and any(wanted.includes(each) for layout in found for each in _quantities(layout)):
            unopened.append(sheet.title)
            continue
        with faults.caught():
            if layout := find_layout(sheet, wanted.selection):
                found.append(layout)

    quantities = {layout: _quantities(layout) for layout in found if layout.blocks or layout.faults}
    measuring = [layout for layout in quantities if quantities[layout]]
    chosen = [layout for layout in measuring if any(map(wanted.includes, quantities[layout]))] or measuring
    if not chosen:
        faults.raise_any()
        if not quantities:
            raise InputError(*_no_table(sheets, found, file))
        return list(quantities)

    notes = chosen[0].notes
    for layout in measuring:
        if layout not in chosen:
            measures = dict.fromkeys(each.measure for each in quantities[layout] if each.measure)
            notes.append(note("surveillance.sheet_not_read", title=layout.sheet.title, measures=list(measures)))
    if unopened:
        notes.append(note("surveillance.cascade_not_read", titles=unopened, measures=_CASCADE))
    notes += [note("surveillance.sheet_unreadable", cause=cause) for cause in faults.found[:3]]
    if asked and not chosen[0].sheet.title:
        notes.append(note("surveillance.sheet_unused"))
    return chosen


def _sheets_named(sheets: list[Sheet], asked: str, file: Location) -> list[Sheet]:
    by_title = best_matches(asked, sheets, lambda sheet: [sheet.title])
    by_number = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == asked]
    if not by_title and not by_number:
        titles = [sheet.title for sheet in sheets if sheet.title]
        raise InputError(fault("surveillance.no_such_sheet", asked=asked, offered=titles).at(file))
    return by_title or by_number


def _quantities(layout: Layout) -> list[Facets]:
    """What the title, the headers and the rows' labels plainly say is measured."""
    labels = {row[column.position] for column in layout.of_kind("indicator") for row in layout.rows.values()}
    facets = [read_title(layout.titles).facets, *(block.head.facets for block in layout.blocks)]
    facets += (describe(text) for text in sorted(map(label_text, labels)))
    return [each.settled() for each in facets if each.measure and not each.rest]


def _no_table(sheets: list[Sheet], found: list[Layout], file: Location) -> list[Notice]:
    """The faults of a file in which no column of estimates was found."""
    figures = [column.setting("estimate") for layout in found for column in layout.of_kind("figure")]
    no_table = fault("surveillance.no_table", searched=HEADER_SEARCH_ROWS, settings=figures[:1]).at(file)
    if found:
        return [no_table, *columns_not_understood(found[0])]
    return [next(filter(None, map(ask_for_header, sheets)), no_table)]
