"""Turns notices into sentences, from the catalogue.

The catalogue is the folder `catalogue`. The code `table.missing_column` is the key `missing_column` of `table.toml`,
and its value is a Jinja template of the notice's figures. A template may also use:

- `option(name, value)` and `command(verb, *arguments, **options)` for a remedy, which each front end spells;
- `where` and `column`, the notice's place. A sentence that does not use `where` is put after it;
- the filters `target`, `parameter` and `plain`, which give a run's own words for a name;
- the filters of `_filters`, for numbers and lists. A figure that is a notice becomes its own sentence.
"""

import re
import tomllib
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import groupby
from math import inf, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from .notices import TEXT, Location, Notice

if TYPE_CHECKING:
    from jinja2 import Environment, Template

CATALOGUE = Path(__file__).with_name("catalogue")
_MOST_SPANS = 12
# What serves in Python, for an option that only the terminal has.
_TERMINAL_ONLY = {"explain": "`Reading.columns`"}


class Glossary(Protocol):
    """A run's or a study's own words for the names in its tables."""

    def quantity(self, kind: str, name: str) -> str: ...

    def plain(self, name: object) -> str: ...


class Spelling:
    """How a remedy is written. This one writes Python's arguments, and the terminal's writes flags."""

    def option(self, name: str, value: Any = None) -> str:
        if name in _TERMINAL_ONLY:
            return _TERMINAL_ONLY[name]
        return f"`{name}`" if value is None else f"{name}={value!r}"

    def command(self, verb: str, *arguments: Any, **options: Any) -> str:
        given = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in options.items())]
        return f"{verb}({', '.join(given)})"


class CommandLine(Spelling):
    """Writes `place="Homa Bay"` as `--place "Homa Bay"`. A run's record holds its command in this form."""

    def option(self, name: str, value: Any = None) -> str:
        flag = f"--{name.replace('_', '-')}"
        if value is None or value is True:
            return flag
        if isinstance(value, Mapping):
            value = [f"{key}={_with_commas(each)}" for key, each in value.items()]
        values = value if isinstance(value, list) else [value]
        return " ".join(f"{flag} {_as_typed(each)}" for each in values)

    def command(self, verb: str, *arguments: Any, **options: Any) -> str:
        flags = [self.option(name, value) for name, value in options.items() if value is not False]
        return " ".join(["prepcal", verb.replace("_", "-"), *map(_as_typed, arguments), *flags])


def _with_commas(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _as_typed(value: Any) -> str:
    """In double quotes where it needs any, since every shell takes those."""
    text = str(value)
    return text if re.fullmatch(r"[\w.:/\\=+-]+", text) else f'"{text}"'


_spelling = ContextVar("spelling", default=Spelling())  # noqa: B039 (it holds no state)
_glossary: ContextVar[Glossary | None] = ContextVar("glossary", default=None)


@contextmanager
def remedies_spelt(spelling: Spelling) -> Generator[None]:
    """Within the block, every sentence writes its remedy in this way."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


@contextmanager
def spelt_for_pages() -> Generator[None]:
    """A page is handed on to people who may know no Python, so one that is made from Python names commands."""
    spelling = _spelling.get()
    with remedies_spelt(CommandLine() if type(spelling) is Spelling else spelling):
        yield


def current_spelling() -> Spelling:
    """How remedies are being written, for a worker that must do the same."""
    return _spelling.get()


def sentence(notice: Notice, glossary: Glossary | None = None) -> str:
    """The notice in words, after its place. With a `glossary`, targets and parameters are named in words too."""
    token = _glossary.set(glossary or _glossary.get())
    try:
        where = location_in_words(notice.location)
        if notice.code == TEXT:
            # An error in the command line's arguments should not wait for Jinja.
            text, variables = notice.figures["text"], frozenset()
        else:
            template, variables = _template(notice.code)
            text = template.render({"where": where, "column": notice.column} | dict(notice.figures)).strip()
        heads = ["" if "where" in variables else where, str(notice.subject or "")]
        return ": ".join([*filter(None, heads), text])
    finally:
        _glossary.reset(token)


def sentences(notices: Iterable[Notice], glossary: Glossary | None = None) -> list[str]:
    """A sentence for each notice."""
    return [sentence(notice, glossary) for notice in notices]


def can_word(notice: Notice) -> bool:
    """Whether the catalogue has the notice's code, and the notice has every figure that its template needs."""
    try:
        return figures_needed(notice.code) <= set(notice.figures)
    except KeyError:
        return False


def figures_needed(code: str) -> frozenset[str]:
    """The figures that a code's template uses. Raises KeyError for a code that the catalogue lacks."""
    return _template(code)[1] - {"where", "column"}


def location_in_words(location: Location) -> str:
    """Such as `targets.xlsx, sheet 'Surveys', row 3`."""
    sheet = location.sheet and f"sheet '{location.sheet}'"
    rows = rows_in_words(location.rows) if location.rows else None
    words = ", ".join(filter(None, [location.file, sheet, rows]))
    return words if location.file else words[:1].upper() + words[1:]


def rows_in_words(rows: Iterable[int]) -> str:
    """Such as `rows 2, 3 and 7 to 40`."""
    ordered = sorted(set(rows))
    spans: list[str] = []
    for _, pairs in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        run = [row for _, row in pairs]
        spans += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    if len(spans) > _MOST_SPANS:
        return f"{len(ordered):,} rows ({', '.join(spans[:_MOST_SPANS])} and on, to {ordered[-1]})"
    listed = " and ".join(filter(None, [", ".join(spans[:-1]), spans[-1]]))
    return f"{'row' if len(ordered) == 1 else 'rows'} {listed}"


def choices_in_words(items: Iterable[object], most: int = 20) -> str:
    """Names with commas between, each once, and in quotes where it has spaces or signs."""
    names = list(dict.fromkeys(map(str, items)))
    shown = ", ".join(name if re.fullmatch(r"[\w.-]+", name) else f"'{name}'" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


@cache
def _entries(topic: str) -> Mapping[str, str]:
    # A stored run supplies codes too, so a topic is never used as a path.
    files = {file.stem: file for file in CATALOGUE.glob("*.toml")}
    return tomllib.loads(files[topic].read_text(encoding="utf-8"))


@cache
def _template(code: str) -> "tuple[Template, frozenset[str]]":
    from jinja2.meta import find_undeclared_variables

    topic, _, key = code.partition(".")
    parsed = _environment().parse(_entries(topic)[key])
    return _environment().from_string(parsed), frozenset(find_undeclared_variables(parsed))


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, StrictUndefined

    # Unoptimised, or a filter of a constant would be worked out once, with the first caller's glossary.
    environment = Environment(
        undefined=StrictUndefined, optimized=False, finalize=lambda value: "" if value is None else value
    )
    environment.filters.update(_filters())
    remedies: dict[str, Any] = {
        "option": lambda *given: _spelling.get().option(*given),
        "command": lambda *given, **options: _spelling.get().command(*given, **options),
    }
    environment.globals.update(remedies)
    return environment


def _filters() -> dict[str, Callable[..., Any]]:
    from . import names, words

    def named(kind: str) -> Callable[[str], str]:
        return lambda name: glossary.quantity(kind, name) if (glossary := _glossary.get()) else name

    def plain(name: object) -> str:
        glossary = _glossary.get()
        return glossary.plain(name) if glossary else names.capital(names.plain_name(name, {}))

    def interval(figures: Iterable[float | None], effective: float = inf) -> str:
        middle, low, high = (nan if figure is None else figure for figure in figures)
        return words.interval_in_words(middle, low, high, effective=effective)

    return {
        "target": named("target"),
        "parameter": named("parameter"),
        "outcome": named("outcome"),
        "plain": plain,
        "capital": lambda text: names.capital(str(text)),
        "within_sentence": names.within_sentence,
        "as": format,
        "number": words.number,
        "rounded": words.rounded,
        "percent": words.percent,
        "with_error": words.with_error,
        "interval": interval,
        "in_unit": words.figure_in_words,
        "counted": words.counted,
        "listed": lambda items, most=4: words.listed([str(item) for item in items], most),
        "choices": choices_in_words,
        "rows": rows_in_words,
        "quoted": lambda text: f"'{text}'",
    }
