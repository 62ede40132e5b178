"""Text made comparable, and lists and notes made readable."""

import re
from collections.abc import Iterable

from ..tables.headers import fold, slug, squash  # noqa: F401  # FORWARD


def listing(items: Iterable[str], limit: int = 20) -> str:
    names = list(dict.fromkeys(items))
    shown = ", ".join(name if re.fullmatch(r"[\w.-]+", name) else f"'{name}'" for name in names[:limit])
    return shown + (f" and {len(names) - limit} more" if len(names) > limit else "")


def quoted(argument: str) -> str:
    """As it can be typed in any shell."""
    return f'"{argument}"'


class Notes:
    """What was assumed or skipped. A note made of many rows is given once, with their numbers."""

    def __init__(self) -> None:
        self._rows: dict[str, set[int]] = {}

    def add(self, note: str, index: int | None = None) -> None:
        self._rows.setdefault(note, set()).update(() if index is None else (index + 1,))

    def lines(self) -> list[str]:
        return [
            f"Row{'s' * (len(rows) > 1)} {listing(map(str, sorted(rows)), 5)}: {note}" if rows else note
            for note, rows in self._rows.items()
        ]
