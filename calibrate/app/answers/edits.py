"""Edits of a study's files. Each is tried on the study first, and the server then writes what comes back.

An edit changes only the cells concerned. Where a table's own way of writing cannot hold the change, the table is
written afresh as a run would store it, and the user's file is kept.
"""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import calibrate
from ....core.errors import InputError
from ..wording import refusal, refusal_of
from .study import labelled_targets, study_so_far

if TYPE_CHECKING:
    import pandas as pd

    from ...studies.study import Study
    from ...studies.target import Target
    from ...tables.editing import EditedTable

_REQUIRED = {"targets": ("measure", "group"), "parameters": ("name",)}
_DEFAULTS = {"level": 0.95, "design_effect": 1.0, "weight": 1.0}
_OF_A_PRIOR = ("estimate", "low", "high", "sd", "range", "distribution", "step_sd", "source", "note", "assumed")


@dataclass(frozen=True)
class Edit:
    """A file's new content. It `replaces` a file that had another form, and `before` is what a reset needs."""

    name: str
    content: bytes
    replaces: str | None = None
    before: dict[str, Any] = field(default_factory=dict)


def add_rows(folder: Path, file: Path, selection: Mapping[str, Any]) -> Edit:
    """The targets with a file's rows among them, as a fit with that file as its `data` would have them."""
    from ...studies.loading import study_tables
    from ...studies.target_table import targets_as_table

    old = _own_rows(study_so_far(folder))
    study = calibrate.load_study(folder, data=file, select=calibrate.Selection(**selection))
    new = _own_rows(study)
    added = targets_as_table(list((Counter(new) - Counter(old)).elements()), study.model.time_unit)

    def change(table: "EditedTable") -> None:
        for revised in filter(None, (target.where for target in old if target not in new)):
            table.remove(revised.rows[0])
        for row in added.to_dict("records"):
            table.append({str(column): cell for column, cell in row.items() if cell != _DEFAULTS.get(str(column))})

    def has_them(tried: "Study") -> bool:
        return Counter(_own_rows(tried)) == Counter(new)

    return _in_place(folder, "targets", change, has_them) or _afresh(folder, "targets", study_tables(study)["targets"])


def _own_rows(study: "Study | None") -> "list[Target]":
    """The targets that stand in its table. Official estimates have another."""
    return [target for target in labelled_targets(study).values() if not target.is_official]


def leave_out(folder: Path, labels: Sequence[str], reason: str) -> Edit:
    """The targets with some left out for this reason, or with no reason, fitted again."""
    targets = labelled_targets(calibrate.load_study(folder))
    numbers = {each.where.rows[0] for label in labels if (each := targets.get(label)) and each.where}
    if len(numbers) < len(set(labels)) or any(targets[label].is_official for label in labels):
        raise refusal("review.no_such_row", status=404)

    def change(table: "EditedTable") -> None:
        for number in numbers:
            table.change(number, {"left_out_because": reason})
            if not reason and re.fullmatch(r"0(?:[.,]0*)?", table.text(number, "weight")):
                table.change(number, {"weight": ""})

    try:
        edit, tried = _tried(folder, "targets", change)
    except InputError as error:
        raise refusal_of(error, placed=False) from None
    # A reason such as "n/a" is read as a blank.
    if reason and any(each.is_fitted and each.where and each.where.rows[0] in numbers for each in _own_rows(tried)):
        raise refusal("review.reason_needed", field="reason")
    return edit


def set_prior(folder: Path, name: str, cells: Mapping[str, Any], before: Mapping[str, Any] | None = None) -> Edit:
    """The parameters with one prior changed to these cells, or put back as an earlier edit found it `before`."""
    from ...studies.loading import study_tables
    from ...studies.study_parameters import as_name

    stated = study_tables(calibrate.load_study(folder))["parameters"].astype(object)
    rows: list[dict[Any, Any]] = stated.where(stated.notna(), None).to_dict("records")
    row = next((row for row in rows if row["name"] == name), None)
    if row is None:
        raise refusal("assumptions.no_such", status=404)
    found: dict[str, Any] = {"stated": dict(row), "written": None}
    row |= dict.fromkeys(row.keys() & set(_OF_A_PRIOR)) | dict(before["stated"] if before else cells)
    whole = type(stated)(rows)
    try:
        wanted = calibrate.load_study(folder, parameters=whole)
    except InputError as error:
        raise refusal_of(error, placed=False) from None

    def change(table: "EditedTable") -> None:
        number = next((each for each in table.numbers() if as_name(table.text(each, "name")) == as_name(name)), None)
        if number is None:
            table.append(row)
            return
        found["written"] = table.row(number)
        if not before:
            table.change(number, {column: row.get(column) for column in (*_OF_A_PRIOR, "unit")})
        elif before["written"]:
            table.change(number, dict.fromkeys(_OF_A_PRIOR) | before["written"])
        else:
            table.remove(number)

    def has_it(tried: "Study") -> bool:
        return list(tried.stated or tried.priors) == list(wanted.stated or wanted.priors)

    edit = _in_place(folder, "parameters", change, has_it) or _afresh(folder, "parameters", whole)
    return replace(edit, before=found)


def set_option(folder: Path, name: str, value: Any, source: str) -> Edit:
    """The settings with one of the model's options changed, and its source."""
    old = calibrate.load_study(folder)
    try:
        chosen = calibrate.load_study(folder, set={name: value}).model.chosen[name]
    except InputError as error:
        raise refusal_of(error, placed=False) from None
    changes = {"options": float(chosen) if isinstance(chosen, float) else chosen, "sources": source or None}
    before = {"value": str(old.model.chosen[name]), "source": old.settings.sources.get(name, "")}
    return replace(_settings_with(folder, name, changes), before=before)


def set_official(folder: Path, official: Any) -> Edit:
    """The settings with the official estimates `shown` or `fitted`."""
    calibrate.load_study(folder, official=official)
    return _settings_with(folder, "official", {"": official})


def _settings_with(folder: Path, key: str, by_table: Mapping[str, Any]) -> Edit:
    """`study.toml` with a key set in each of these tables, of which "" is the top. None removes it."""
    import tomli_w

    from ...runtime.nesting import parse_toml
    from ...studies.settings import read_toml

    settings = read_toml(folder / "study.toml")
    text = (folder / "study.toml").read_bytes().decode("utf-8-sig", errors="replace").rstrip() + "\n"
    for table, value in by_table.items():
        if value is not None:
            (settings.setdefault(table, {}) if table else settings)[key] = value
            text = _with_line(text, table, key, tomli_w.dumps({key: value}))
        elif settings.get(table, {}).pop(key, None) is not None:
            text = _with_line(text, table, key, "")
    with suppress(ValueError):
        if parse_toml(text) == settings:
            return Edit("study.toml", text.encode())
    return Edit("study.toml", tomli_w.dumps(settings).encode(), "study.toml")


def _with_line(text: str, table: str, key: str, line: str) -> str:
    """TOML with one line of a table replaced, and the comments elsewhere kept. The caller checks what it then means."""
    heading = re.search(rf"^\[{table}\].*\n" if table else r"\A", text, re.MULTILINE)
    if not heading:
        return f"{text}\n[{table}]\n{line}"
    start = heading.end()
    end = start + (following.start() if (following := re.search(r"^\[", text[start:], re.MULTILINE)) else len(text))
    body, found = re.subn(rf"^{re.escape(key)} *=.*\n", lambda _: line, text[start:end], flags=re.MULTILINE)
    return text[:start] + (body if found else line + body) + text[end:]


def _file_of(folder: Path, stem: str) -> Path | None:
    from ...studies.loading import table_in

    return table_in(folder, stem, is_needed=False)


def _tried(folder: Path, stem: str, change: "Callable[[EditedTable], None]") -> "tuple[Edit, Study]":
    """A table with its cells changed, and the study that it then makes."""
    from ...tables.editing import EditedTable

    file = _file_of(folder, stem) or folder / f"{stem}.csv"
    table = EditedTable(file, _REQUIRED[stem])
    change(table)
    edit = Edit(f"{stem}.csv", table.as_csv(), file.name) if table.is_workbook else Edit(file.name, table.as_csv())
    with tempfile.TemporaryDirectory() as temporary:
        draft: Any = Path(temporary, edit.name)
        draft.write_bytes(edit.content)
        return edit, calibrate.load_study(folder, **{stem: draft})


def _in_place(
    folder: Path, stem: str, change: "Callable[[EditedTable], None]", is_right: "Callable[[Study], bool]"
) -> Edit | None:
    with suppress(InputError):
        edit, tried = _tried(folder, stem, change)
        if is_right(tried):
            return edit
    return None


def _afresh(folder: Path, stem: str, table: "pd.DataFrame") -> Edit:
    from ....diagnostics.text.files import as_csv

    file = _file_of(folder, stem)
    return Edit(f"{stem}.csv", as_csv(table), file and file.name)
