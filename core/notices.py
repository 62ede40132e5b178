"""Notices: every fault, warning and note, as data. `wording` turns them into sentences."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from math import isfinite
from typing import Any, Literal, Self

type Severity = Literal["fault", "failure", "warning", "note"]

TEXT = "general.text"
"""The code of a sentence that is not ours: a user's own error, or one that an older release stored."""


@dataclass(frozen=True)
class Location:
    """A place in a user's files. Rows count from 1, as a spreadsheet shows them, and a column goes by its header."""

    file: str | None = None
    sheet: str | None = None
    rows: tuple[int, ...] = ()
    column: str | None = None

    def at(self, row: int | None = None, column: str | None = None) -> Self:
        """The same place, narrowed to a row or a column."""
        return replace(self, rows=self.rows if row is None else (int(row),), column=column or self.column)

    def __str__(self) -> str:
        from .wording import location_in_words

        return location_in_words(self)


@dataclass(frozen=True)
class Notice:
    """One thing that prepcal has to tell its user, as data. `str(notice)` is its sentence.

    Attributes:
        code: What happened, such as `table.missing_column`. A program should test this, and never the sentence.
        severity: A `fault` is bad input, and stops the work. A `failure` means that draws cannot be trusted. A
            `warning` needs a look, and a `note` says what was assumed or done.
        figures: The names and numbers that the sentence is made from. Some may be notices themselves.
        file: The file that it concerns, if any.
        sheet: The sheet of that file, if it is a workbook of several.
        rows: The rows that it concerns, counted from 1 as a spreadsheet shows them. `row` is the first.
        column: The column that it concerns.
        subject: The parameter, run or setting that it concerns, where its place alone does not say.
    """

    code: str
    severity: Severity = "fault"
    figures: Mapping[str, Any] = field(default_factory=dict, hash=False)
    file: str | None = None
    sheet: str | None = None
    rows: tuple[int, ...] = ()
    column: str | None = None
    subject: "str | Notice | None" = None

    @property
    def row(self) -> int | None:
        """The first of `rows`, or None if the notice concerns no row."""
        return self.rows[0] if self.rows else None

    @property
    def location(self) -> Location:
        """The file, sheet, rows and column together."""
        return Location(self.file, self.sheet, self.rows, self.column)

    def at(
        self,
        location: Location | str | os.PathLike[str] | None = None,
        *,
        row: int | None = None,
        column: str | None = None,
        subject: "str | Notice | None" = None,
    ) -> Self:
        """A copy that is placed in a file, row or column. Whatever the notice knows of its place already is kept."""
        if not isinstance(location, Location):
            location = Location(None if location is None else os.fspath(location))
        location = location.at(row, column)
        if self.file and location.file not in (None, self.file):
            return self
        if subject and self.subject and subject != self.subject:
            subject = note("general.within", outer=subject, inner=self.subject)
        return replace(
            self,
            file=self.file or location.file,
            sheet=self.sheet or location.sheet,
            rows=self.rows or location.rows,
            column=self.column or location.column,
            subject=subject or self.subject,
        )

    def __str__(self) -> str:
        from .wording import sentence

        return sentence(self)


def fault(code: str, /, **figures: Any) -> Notice:
    """A notice of bad input, which stops the work."""
    return Notice(code, "fault", _as_data(figures))


def failure(code: str, /, **figures: Any) -> Notice:
    """A notice that a run's draws cannot be trusted."""
    return Notice(code, "failure", _as_data(figures))


def warning(code: str, /, **figures: Any) -> Notice:
    """A notice of something that the user should look at."""
    return Notice(code, "warning", _as_data(figures))


def note(code: str, /, **figures: Any) -> Notice:
    """A notice of what was assumed or done. It also serves as a clause in another notice's figures."""
    return Notice(code, "note", _as_data(figures))


class Worded(str):
    """A notice's sentence that still knows its notice, for a public member whose answer has to be text."""

    notice: Notice

    def __new__(cls, notice: Notice) -> Self:
        worded = super().__new__(cls, notice)
        worded.notice = notice
        return worded

    def __getnewargs__(self) -> tuple[Notice]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return (self.notice,)


def as_notice(item: Notice | str, severity: Severity = "fault") -> Notice:
    """A notice as it is, or else one that holds a sentence from outside the catalogue."""
    if isinstance(item, Worded):
        return item.notice
    return item if isinstance(item, Notice) else Notice(TEXT, severity, {"text": str(item)})


def _as_data(item: Any) -> Any:
    """Only what JSON and pickle can both carry, so that a notice can be stored and sent between processes."""
    if isinstance(item, Worded):
        return item.notice
    if hasattr(item, "tolist"):
        item = item.tolist()
    if item is None or isinstance(item, bool | int | float | str | Notice | Location):
        return item
    if isinstance(item, Mapping):
        return {str(key): _as_data(value) for key, value in item.items()}
    if isinstance(item, set | frozenset):
        return sorted(map(_as_data, item))
    if isinstance(item, Iterable) and not isinstance(item, bytes | type):
        return [_as_data(value) for value in item]
    return str(item)


def as_stored(notice: Notice) -> dict[str, Any]:
    """The notice as strict JSON holds it. Its sentence goes with it, for a release that no longer knows its code."""
    fields = {name: _encoded(value) for name, value in vars(notice).items() if value}
    return fields | {"text": str(notice)}


def from_stored(stored: Mapping[str, Any]) -> Notice:
    """The inverse of `as_stored`."""
    from .wording import can_word

    fields = {name: _decoded(value) for name, value in stored.items() if name in Notice.__dataclass_fields__}
    fields["rows"] = tuple(fields.get("rows", ()))
    notice = Notice(**fields)
    return notice if can_word(notice) else as_notice(stored["text"], notice.severity)


def _encoded(item: Any) -> Any:
    if isinstance(item, Notice):
        return {"$notice": as_stored(item)}
    if isinstance(item, Location):
        return {"$location": _encoded(asdict(item))}
    if isinstance(item, float) and not isfinite(item):
        return {"$float": str(item)}
    if isinstance(item, Mapping):
        return {key: _encoded(value) for key, value in item.items()}
    return [_encoded(value) for value in item] if isinstance(item, list | tuple) else item


def _decoded(item: Any) -> Any:
    match item:
        case {"$notice": stored}:
            return from_stored(stored)
        case {"$location": stored}:
            return Location(stored["file"], stored["sheet"], tuple(stored["rows"]), stored["column"])
        case {"$float": text}:
            return float(text)
        case dict():
            return {key: _decoded(value) for key, value in item.items()}
        case list():
            return [_decoded(value) for value in item]
    return item


class Notices:
    """Gathers notices in order. One that comes again for another row of its file is kept once, with all its rows."""

    def __init__(self, notices: Iterable[Notice] = ()) -> None:
        self._gathered: dict[str, tuple[Notice, set[int]]] = {}
        self.add(*notices)

    def add(self, *notices: Notice) -> None:
        for notice in notices:
            key = repr((replace(notice, rows=()), bool(notice.rows)))
            _, rows = self._gathered.setdefault(key, (notice, set()))
            rows.update(notice.rows)

    def __iter__(self) -> Iterator[Notice]:
        for notice, rows in self._gathered.values():
            yield replace(notice, rows=tuple(sorted(rows)))

    def __len__(self) -> int:
        return len(self._gathered)
