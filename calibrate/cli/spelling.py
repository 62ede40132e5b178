"""Notices as the terminal says them. This is the one place where an argument of a verb becomes its flag."""

from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from ...core.notices import Notice
from ...core.wording import CommandLine, Glossary, sentence
from ..runtime.progress import Event, Observer

# Where the terminal's name is not Python's.
_COMMANDS = {"list_studies": "list"}
_FLAGS = {"from_year": "from"}
_NEGATIVE_FLAGS = {"progress": "quiet"}


def print_notices(notices: Iterable[Notice], glossary: Glossary | None = None, file: TextIO | None = None) -> None:
    """Print each note or warning on a line. A failure is left to the verdict."""
    for notice in notices:
        if notice.severity != "failure":
            print(f"{notice.severity.capitalize()}: {sentence(notice, glossary)}", file=file)


class NoticePrinter(Observer):
    """Prints a verb's notices as they come, and nothing of its progress."""

    def notify(self, event: Event) -> None:
        if event.kind == "notice" and event.notice:
            print_notices([event.notice])


class Flags(CommandLine):
    """A command line with the terminal's own names, in which each field of a `select` is a flag of its own."""

    def option(self, name: str, value: Any = None) -> str:
        if name == "select" and isinstance(value, Mapping):
            return self._flags(value)
        name, value = _in_terminal(name, value)
        return f"no {super().option(name)}" if value is False else super().option(name, value)

    def command(self, verb: str, *arguments: Any, **options: Any) -> str:
        spread = [each for argument in arguments for each in (argument if isinstance(argument, list) else [argument])]
        return f"{super().command(_COMMANDS.get(verb, verb), *spread)} {self._flags(options)}".strip()

    def _flags(self, options: Mapping[str, Any]) -> str:
        given = {name: value for name, value in options.items() if _in_terminal(name, value)[1] is not False}
        return " ".join(filter(None, (self.option(name, value) for name, value in given.items())))


def _in_terminal(name: str, value: Any) -> tuple[str, Any]:
    if name in _NEGATIVE_FLAGS:
        return _NEGATIVE_FLAGS[name], not value
    return _FLAGS.get(name, name), value
