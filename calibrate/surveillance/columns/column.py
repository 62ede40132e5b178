"""A column, and the group of columns that make one estimate."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Literal

from ....core.errors import InputError
from ...tables.cells import RawCell, decimal_mark, label_text
from ...tables.figures import numbers_typed, parse_figures
from ..labels import Facets, describe
from ..wording import fold


@dataclass(eq=False)
class Column:
    """`how` says what settled its kind: its header, its values or the user's flag."""

    position: int
    stack: tuple[str, ...]
    sample: list[RawCell]  # its first cells that are not blank
    top: list[RawCell] = field(default_factory=list)  # its cells in the table's first rows, blank or not
    kind: str | None = None
    facets: Facets = field(default_factory=Facets)
    how: Literal["header", "values", "flag"] = "header"
    date_order: str = ""
    resembles: str = ""  # the kind that its values suggest, where another column's suggest it too
    is_derived: bool = False  # worked out from the file's columns
    is_repeated: bool = False  # another column has the same header

    @property
    def header(self) -> str:
        return " ".join(self.stack)

    @property
    def name(self) -> str:
        return self.header or f"column {self.position + 1}"

    @property
    def key(self) -> str:
        """What `--column` calls it."""
        is_plain = self.header and not self.is_repeated and not re.search(r'["$`!\\=]', self.header)
        return self.header if is_plain else str(self.position + 1)

    @property
    def is_code(self) -> bool:
        named = self.how != "flag" and re.search(r"\b(code|id|iso\w*)\b", fold(self.header))
        return bool(named) or self.kind == "code"

    @cached_property
    def texts(self) -> list[str]:
        """The different texts in its sample."""
        return list(dict.fromkeys(map(label_text, self.sample)))

    @cached_property
    def numbers(self) -> list[float | None]:
        """The leading number of each cell in `top`: evidence of what the column is, and never a result."""
        mark = decimal_mark(text for cell in self.top for text in numbers_typed(cell)) or "."
        numbers = []
        for cell in self.top:
            try:
                number = parse_figures(cell, mark).get("estimate")
            except InputError:
                number = None
            numbers.append(number.value if number and not number.below else None)
        return numbers

    @property
    def is_whole(self) -> bool:
        return not any(number % 1 for number in self.numbers if number)

    def described(self, stack: tuple[str, ...] = ()) -> Facets:
        """What the header says. A lower cell goes before the heading over it."""
        return reduce(Facets.over, map(describe, reversed(stack or self.stack)), Facets())

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(label_text(cell))) for cell in self.sample) > len(self.sample)


@dataclass(eq=False)
class ColumnGroup:
    """`columns` holds the head too, under its role. `display` is WHO's printed copy of a numeric column."""

    head: Column
    columns: dict[str, Column]
    display: Column | None = None


def side_by_side(*columns: Column) -> list[tuple[float, ...]]:
    """The numbers of the first rows in which all these columns have one."""
    rows = zip(*(column.numbers for column in columns), strict=False)
    return [tuple(number for number in row if number is not None) for row in rows if None not in row]
