"""How a dropped file is read, for a person to check: its grid, its columns' roles, and the rows that result."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import calibrate
from ....core.errors import InputError
from ....core.notices import Notice
from .. import typed
from ..wording import Refused, Said, refusal_of, said, say
from .plots import Plot, plots_of
from .study import Menu, TargetRow, labelled_targets, study_so_far, target_row

if TYPE_CHECKING:
    from ....diagnostics.stored.names import Names
    from ...studies.study import Study
    from ...surveillance.preview import Preview, ReadColumn

type Choices = dict[str, str]
"""What was chosen in the menus: fields of a Selection, `role.3` and `codes.3` for a column, and `as.GROUP`."""

FIELDS = ("sheet", "place", "years", "unit", "measure", "group", "indicator", "source", "where", "timing", "series")
NUMBERS = ("sample_size", "relative_error", "every")
LEFT_OUT = "-"
# These describe one file's figures. Carried to the next file, they would give it the wrong date or error.
NEVER_REMEMBERED = ("years", "source", "sample_size")

_SHOWN_BY_THE_SCREEN = (
    "targets.mend_by_selection",
    "surveillance.columns_not_understood",
    "surveillance.columns_unused",
)
# Notes that should be read before the rows are added.
_WEIGHTY = ("targets.modelled", "targets.several_countries", "targets.country_unlike_place", "targets.overlap")
_MENDED_BY_FIRST_MENUS = {
    *("surveillance.needs_measure", "surveillance.needs_group", "surveillance.needs_unit", "surveillance.needs_years"),
    *("surveillance.several_places", "surveillance.several_sheets", "targets.unknown_name"),
}
_OF_HIV = re.compile(r"HIV.*(?:prevalence|incidence)|(?:prevalence|incidence).*HIV", re.IGNORECASE)
_ROWS_SHOWN = 8
_MOST_ROWS_MARKED = 12
_MOST_COLUMNS = 60
_LONGEST_CELL = 60
_LONGEST_MENU = 1000
_MOST_GROUPS_NAMED = 4
_LETTERS_OF_A_CODE = 3


@dataclass(frozen=True)
class GridCell:
    text: str
    fault: str = ""


@dataclass
class FileReading:
    """`layout` is the same for files with the same headers. `suggested` are choices that its faults propose.

    `needs_more` says that a fault may call for one of the less usual choices.
    """

    layout: str
    choices: Choices
    is_remembered: bool = False
    selection: dict[str, Any] = field(default_factory=dict)
    columns: "list[ReadColumn]" = field(default_factory=list)
    grid: dict[int, list[GridCell]] = field(default_factory=dict)
    rows_in_file: int = 0
    menus: dict[str, Menu] = field(default_factory=dict)
    file_groups: Menu = field(default_factory=dict)
    unknown_groups: list[str] = field(default_factory=list)
    faults: list[Said] = field(default_factory=list)
    needs_more: bool = False
    suggested: Choices = field(default_factory=dict)
    notes: list[Said] = field(default_factory=list)
    added: list[TargetRow] = field(default_factory=list)
    replaced: list[TargetRow] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)


def selection_of(choices: Mapping[str, str]) -> dict[str, Any]:
    """The arguments of a Selection."""
    selection: dict[str, Any] = {name: choices[name] for name in FIELDS if choices.get(name)}
    if text := choices.get("relative_error"):
        selection["relative_error"] = float(typed.as_share(typed.figure(text, "relative_error")))
    selection |= {
        name: round(typed.amount(text, name)) for name in ("sample_size", "every") if (text := choices.get(name))
    }
    roles = {key.removeprefix("role."): role for key, role in choices.items() if key.startswith("role.") and role}
    if roles:
        details = {number: f":{codes}" if (codes := choices.get(f"codes.{number}")) else "" for number in roles}
        selection["column"] = [f"{number}={role}{details[number]}" for number, role in roles.items()]
    groups = {key.removeprefix("as."): group or key[3:] for key, group in choices.items() if key.startswith("as.")}
    if any(name != group for name, group in groups.items()):
        kept = {name: group for name, group in groups.items() if group != LEFT_OUT}
        selection["group"] = ",".join(name if name == group else f"{name}={group}" for name, group in kept.items())
    return selection


def read_file(folder: Path, file: Path, choices: Choices | None, remembered: Mapping[str, Choices]) -> FileReading:
    """With no `choices` yet, those that are remembered for the file's layout serve, and the study's own place."""
    from ....diagnostics.stored.names import Names

    study = study_so_far(folder)
    glossary = study.glossary if study else Names({})
    try:
        plain = _preview(file, {})
    except InputError as error:
        return FileReading("", {}, faults=refusal_of(error).faults)
    layout = _layout_key(plain)
    reading = FileReading(layout, dict(remembered.get(layout, {}) if choices is None else choices))
    reading.is_remembered = choices is None and any(reading.choices.values())
    if choices is None and study and plain and not reading.choices.get("place"):
        reading.choices["place"] = _own_place(study, _places_in(plain))
    notices: Sequence[Notice] = ()
    try:
        _match_groups(study, glossary, file, reading)
        reading.selection = selection_of(reading.choices)
        _try_on(study, folder, file, reading)
    except Refused as refused:
        reading.faults = refused.faults
    except InputError as error:
        causes = [each for each in error.notices if each.code not in _SHOWN_BY_THE_SCREEN] or error.notices
        notices = [_in_the_file(each, file) for each in causes]
        reading.faults = said(_gathered(notices), glossary)
    if shown := _preview(file, reading.selection):
        _show(shown, said(notices, glossary), reading)
        reading.suggested = dict(_suggestions(notices, shown.columns))
    _offer_without_unknown_groups(reading)
    reading.needs_more = any(not each.rows and each.code not in _MENDED_BY_FIRST_MENUS for each in notices)
    reading.needs_more |= any(each.code == "surveillance.needs_uncertainty" for each in notices)
    for notice in notices:
        if notice.code == "surveillance.several_places":
            reading.menus["place"] = _menu(notice.figures["offered"])
    return reading


def _try_on(old: "Study | None", folder: Path, file: Path, reading: FileReading) -> None:
    """Fill in what the file would add to the study."""
    new = calibrate.load_study(folder, data=file, select=calibrate.Selection(**reading.selection))
    before, after = labelled_targets(old), labelled_targets(new)
    added = Counter(after.values()) - Counter(before.values())
    reading.added = [target_row(new, label, target) for label, target in after.items() if target in added]
    kept = set(after.values())
    if old:
        reading.replaced = [target_row(old, label, target) for label, target in before.items() if target not in kept]
    reading.plots = plots_of(new, added)
    notices = []
    for notice in new.notices:
        if notice not in (old.notices if old else ()) and notice.code not in _SHOWN_BY_THE_SCREEN:
            notice = _in_the_file(notice, file) if notice.rows else replace(notice, file=None, sheet=None)
            notices.append(replace(notice, severity="warning") if notice.code in _WEIGHTY else notice)
    reading.notes = said(notices, new.glossary)


def _offer_without_unknown_groups(reading: FileReading) -> None:
    """One sentence and one button, in place of a fault for each group that the model lacks."""
    unsettled = [name for name in reading.unknown_groups if not reading.choices[f"as.{name}"]]
    others = [each for each in reading.faults if each.code != "targets.unknown_name"]
    if unsettled and others != reading.faults:
        names = "; ".join(reading.file_groups[name] for name in unsettled[:_MOST_GROUPS_NAMED])
        if more := len(unsettled[_MOST_GROUPS_NAMED:]):
            names = say("reading.and_more", names=names, count=more)
        reading.faults = [Said(say("reading.unknown_groups", names=names)), *others]
        if len(unsettled) < len(reading.file_groups):
            reading.suggested |= {f"as.{name}": LEFT_OUT for name in unsettled}


def _gathered(notices: Sequence[Notice]) -> list[Notice]:
    from ....core.notices import Notices

    return list(Notices(notices))[:_MOST_ROWS_MARKED]


def _in_the_file(notice: Notice, file: Path) -> Notice:
    """A fault of the converted rows has no place in the user's own grid."""
    return notice if notice.file == str(file) else replace(notice, file=None, sheet=None, rows=(), column=None)


def _preview(file: Path, selection: Mapping[str, Any]) -> "Preview | None":
    """None for a Spectrum file, which has no grid."""
    from ...surveillance.preview import preview
    from ...surveillance.spectrum import is_spectrum_file

    return None if is_spectrum_file(file) else preview(file, calibrate.Selection(**selection))


def _layout_key(shown: "Preview | None") -> str:
    headers = [(column.number, re.sub(r"\b\d{4}\b", "", column.header)) for column in shown.columns] if shown else []
    if not any(header for _, header in headers) and shown:
        # Where no header was found, the words of the first row are all that tell one layout from another.
        headers = [re.sub(r"[\d.,]+", "0", str(cell)) for cell in next(iter(shown.rows.values()), ())]
    return hashlib.sha256(repr(headers).encode()).hexdigest()[:16]


def _places_in(shown: "Preview") -> list[str]:
    return [*shown.labels.get("country", []), *shown.labels.get("place", [])]


def _years_in(shown: "Preview") -> list[str]:
    """Each year that the file names, the latest first, and then each span that ends in the latest."""
    dated = [column.number - 1 for column in shown.columns if column.role == "year"]
    cells = {str(row[at]) for row in shown.rows.values() for at in dated if at < len(row)}
    texts = " ".join([*cells, *(column.header for column in shown.columns)])
    years = sorted(set(re.findall(r"(?<![\d.])(?:19|20)\d\d(?!\d)", texts)), reverse=True)
    return [*years, *(f"{first}-{years[0]}" for first in years[1:])]


def _own_place(study: "Study", offered: Sequence[str]) -> str:
    """The study's place, if the file has it among others."""
    from ...surveillance.places import country_name

    usual = Counter(target.place for target in study.targets if target.place).most_common(1)
    own = (study.settings.place or (usual[0][0] if usual else "")).casefold()
    alike = (place for place in offered if own in (place.casefold(), (country_name(place) or place).casefold()))
    return next(alike, "") if len(offered) > 1 else ""


def _show(shown: "Preview", faults: Sequence[Said], reading: FileReading) -> None:
    from ...tables.cells import cell_text

    columns = shown.columns[:_MOST_COLUMNS]
    marked = [row for each in faults for row in each.rows if row in shown.rows][:_MOST_ROWS_MARKED]
    place = reading.choices.get("place")
    # In a compendium, the first rows are seldom among those that are read.
    rows = [number for number, row in shown.rows.items() if place and place in row] or list(shown.rows)
    of_hiv = {text for text in shown.labels.get("indicator", []) if _OF_HIV.search(text)}
    rows = [number for number in rows if of_hiv.intersection(shown.rows[number])] or rows

    def cell(number: int, column: "ReadColumn") -> GridCell:
        row: Sequence[Any] = shown.rows[number]
        text = cell_text(row[column.number - 1]) if column.number <= len(row) else ""
        here = (each for each in faults if number in each.rows)
        names = ("", column.header.casefold(), column.role)
        return GridCell(text[:_LONGEST_CELL], next((each.text for each in here if each.column.casefold() in names), ""))

    numbers = sorted({*rows[:_ROWS_SHOWN], *marked})
    reading.columns = columns
    reading.grid = {number: [cell(number, column) for column in columns] for number in numbers}
    reading.rows_in_file = len(shown.rows)
    offered = {"sheet": shown.sheets, "place": _places_in(shown), "indicator": shown.labels.get("indicator", [])}
    offered["years"] = _years_in(shown)
    reading.menus = {name: _menu(texts) for name, texts in offered.items() if texts[1:]}


def _menu(texts: Sequence[str]) -> Menu:
    """The file's own words, with its name beside a country's code."""
    from ...surveillance.places import country_name

    def in_words(text: str) -> str:
        name = country_name(text) if len(text) == _LETTERS_OF_A_CODE else None
        return f"{name} ({text})" if name else text

    return {text: in_words(text) for text in list(dict.fromkeys(texts))[:_LONGEST_MENU]}


def _suggestions(notices: Sequence[Notice], columns: "Sequence[ReadColumn]") -> Iterator[tuple[str, str]]:
    """The roles that the faults themselves propose, as choices."""
    numbers = {key: column.number for column in columns for key in (column.header, str(column.number))}
    for setting in next((each.figures["settings"] for each in notices if each.figures.get("settings")), ()):
        header, _, role = setting.partition("=")
        role, _, codes = role.partition(":")
        if header in numbers:
            yield f"role.{numbers[header]}", role
            yield f"codes.{numbers[header]}", codes


def _match_groups(study: "Study | None", glossary: "Names", file: Path, reading: FileReading) -> None:
    """Find the groups that the file names, and give each a choice, so that none is dropped for want of one."""
    from ...studies.target_table import measures_of

    others = {name: value for name, value in reading.choices.items() if not name.startswith("as.")}
    if not others.get("group"):
        try:
            table = calibrate.data(file, calibrate.Selection(**selection_of(others))).table
        except InputError:
            return
        reading.file_groups = {name: glossary.plain(name) for name in table["group"]}
        if study:
            measures = measures_of(study.model)
            pairs = zip(table["measure"], table["group"], strict=True)
            known = {group for measure, group in pairs if measure not in measures or group in measures[measure].groups}
            reading.unknown_groups = [name for name in reading.file_groups if name not in known]
    reading.choices = others | {f"as.{name}": reading.choices.get(f"as.{name}", "") for name in reading.file_groups}


def check_typed(folder: Path, cells: Mapping[str, str]) -> bytes:
    """One typed figure as a file of targets, once the study has taken it."""
    import pandas as pd

    from ....diagnostics.text.files import as_csv

    table = pd.DataFrame([{column: cell for column, cell in cells.items() if cell}])
    study = calibrate.load_study(folder)
    try:
        calibrate.load_study(study, data=table)
    except InputError as error:
        raise refusal_of(error, study.glossary, placed=False) from None
    return as_csv(table)
