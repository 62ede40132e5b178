"""The app's own words, from `words.toml`, and the library's notices as a screen says them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from ...core.errors import InputError
from ...core.names import capital, plain_name
from ...core.notices import TEXT, Location, Notice, Severity
from ...core.wording import Spelling, remedies_spelt, sentence

if TYPE_CHECKING:
    from ...diagnostics.stored.names import Names

WORDS = Path(__file__).with_name("words.toml")

# The figures of notices that hold the names by which files know a model's measures, groups and targets.
_NAMING = ("measure", "measures", "group", "groups", "given", "counted", "further", "target", "first", "bands")
_LISTING = (
    *("general.did_you_mean", "general.choices", "targets.not_in_model", "targets.dependent_series"),
    *("surveillance.no_such_measure", "surveillance.no_such_group"),
)
_MENUS_OF_WORDS = {"series": "series", "timing": "timings", "unit": "units", "method": "methods"}
_NAME = re.compile(r"([a-z][a-z0-9_]*)(?: ([a-z][a-z0-9_]*)(?: (\d[\d./-]*))?)?")


@cache
def _catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads(WORDS.read_text(encoding="utf-8"))


def say(key: str, /, **figures: Any) -> str:
    """The words under a key such as `fit.title`. A `count` of 1 takes those of `KEY_one`, if there are any."""
    topic, _, name = key.partition(".")
    entries = _catalogue()[topic]
    return ((figures.get("count") == 1 and entries.get(f"{name}_one")) or entries[name]).format(**figures)


def term(topic: str, name: str) -> str:
    """The words for one of the library's names, such as a column's role. One that has none gets spaces."""
    return _catalogue()[topic].get(name) or name.replace("_", " ")


class ScreenSpelling(Spelling):
    """Writes a remedy as the menu or the screen that gives it."""

    def option(self, name: str, value: Any = None) -> str:
        if name == "column" and value:
            settings = [value] if isinstance(value, str) else value
            return ", ".join(map(_column_setting, settings))
        if name == "select" and isinstance(value, Mapping):
            return ", ".join(self.option(*each) for each in value.items())
        menu = term("menus", name)
        if value is None or isinstance(value, bool | Mapping) or "=" in str(value):
            return say("remedies.menu", menu=menu)
        words = term(_MENUS_OF_WORDS[name], value) if name in _MENUS_OF_WORDS else plain_name(value, {})
        return say("remedies.choice", menu=menu, value=words)

    def command(self, verb: str, *arguments: Any, **options: Any) -> str:
        if verb == "manual" and arguments:
            return say("remedies.manual", page=arguments[0])
        if verb == "fit" and options.get("likelihood") == "window":
            return say("remedies.fit_to_windows")
        return term("commands", "scenario" if verb == "report" and options else verb)


def _column_setting(setting: str) -> str:
    header, _, role = setting.partition("=")
    role, _, detail = role.partition(":")
    if header == "HEADER" or role == "ROLE":
        return say("remedies.menu", menu=term("menus", "column"))
    return say("remedies.role", header=header, role=term("roles", role) + (f" ({detail})" if detail else ""))


@dataclass(frozen=True)
class Said:
    """A sentence for a screen, with the cells that it concerns."""

    text: str
    severity: Severity = "fault"
    file: str = ""
    rows: tuple[int, ...] = ()
    column: str = ""
    code: str = ""


class Refused(Exception):
    """What was asked cannot be done. The screen shows why, beside whatever was typed."""

    def __init__(self, *faults: Said, status: int = 422) -> None:
        super().__init__(*faults)
        self.faults = list(faults)
        self.status = status


def refusal(key: str, /, *, status: int = 422, field: str = "", **figures: Any) -> Refused:
    """A refusal in the app's own words. `field` names the control that it concerns."""
    return Refused(Said(say(key, **figures), column=field), status=status)


def said(
    notices: Iterable[Notice], glossary: "Names | None" = None, *, placed: bool = True, named: bool = True
) -> list[Said]:
    """The notices in words, each once.

    Beside a form, a sentence need not be `placed` in a file, nor open with what it concerns, `named` as files name it.
    """
    glossary = glossary and glossary.for_pages()
    found = {}
    with remedies_spelt(ScreenSpelling()):
        for notice in (_for_screen(each, glossary) for each in notices):
            shown = notice if placed else replace(notice, file=None, sheet=None, rows=())
            text = sentence(_reworded(shown if placed and named else replace(shown, subject=None)), glossary)
            text = text if shown.file else capital(text)
            found[text] = Said(text, notice.severity, notice.file or "", notice.rows, notice.column or "", notice.code)
    return list(found.values())


def _reworded(notice: Notice) -> Notice:
    """In the app's own words, where the library's would list what a menu already offers."""
    if words := _catalogue()["instead"].get(notice.code):
        own = replace(notice, code=TEXT, figures={"text": words.format(**notice.figures)})
        return own if own.rows else replace(own, file=None, sheet=None)
    return notice


def refusal_of(error: InputError, glossary: "Names | None" = None, *, placed: bool = True) -> Refused:
    """The library's faults, as the app refuses with them."""
    return Refused(*said(error.notices, glossary, placed=placed))


def _for_screen(item: Any, glossary: "Names | None") -> Any:
    """A notice or its figures, with each file under its bare name, and with a glossary the model's names in words."""
    match item:
        case Notice():
            figures = {key: _for_screen(value, glossary) for key, value in item.figures.items()}
            if glossary:
                keys = (*_NAMING, "name", "names", "offered", "asked") if item.code in _LISTING else _NAMING
                figures |= {key: _in_words(figures[key], glossary) for key in keys if key in figures}
            return replace(item, file=item.file and PurePath(item.file).name, figures=figures)
        case Location(file=str(file)):
            return replace(item, file=PurePath(file).name)
        case list():
            return [_for_screen(each, glossary) for each in item]
    return item


def _in_words(item: Any, glossary: "Names") -> Any:
    """A measure, a group or a target's name, or a list of them, as menus and plots name them."""
    if isinstance(item, list):
        return [_in_words(each, glossary) for each in item]
    if isinstance(item, str) and (found := _NAME.fullmatch(item)):
        named = glossary.target(item)
        if named == item:
            named = ", ".join(filter(None, [glossary.plain(found[1]), found[2] and glossary.plain(found[2]), found[3]]))
        return named
    return item
