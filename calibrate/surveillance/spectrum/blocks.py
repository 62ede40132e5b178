"""The .DP and the .PJN are CSV files of tagged blocks. A block is parsed only when it is asked for.

A tag such as `<BigPop MV3>` has a name, `BigPop`, and a layout, `MV3`. The tag's own row is the block's row 0.
"""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from ....core.errors import InputError
from ....core.notices import fault

FIRST_COLUMN = 3
_MISSING = -9999
_TAG = re.compile(rb'\n"?<([^>,\n]{0,100})')
_LAYOUT = re.compile(r"(.*?)(?:[ _]*(MV ?\d*))?", re.IGNORECASE | re.DOTALL)
# Real files have about a thousand tags, and the blocks that we read have under 500 rows and 0.5 MB.
_MOST_TAGS = 50_000
_MOST_ROWS = 5_000
_MOST_BYTES = 4_000_000
# No count of people comes near it, and below it no sum or product overflows.
_LARGEST = 1e12


@dataclass(frozen=True)
class Block:
    """One block's rows of cells, from its tag to the row before its `<End>`."""

    tag: str
    layout: str
    rows: Sequence[Sequence[str]]

    def text(self, row: int, column: int = FIRST_COLUMN) -> str:
        """A cell, or a blank if the block has none there."""
        cells = self.rows[row] if row < len(self.rows) else ()
        return " ".join(cells[column].split()) if column < len(cells) else ""

    def numbers(self, rows: Iterable[int], width: int, *, may_be_missing: bool = False) -> np.ndarray:
        """The first `width` values of each of these rows. Those that are missing are NaN, if any may be."""
        columns = range(FIRST_COLUMN, FIRST_COLUMN + width)
        return np.array([[self._number(row, column, may_be_missing) for column in columns] for row in rows])

    def number(self, row: int = 2) -> float:
        """A row's first value."""
        return self._number(row, FIRST_COLUMN, may_be_missing=False)

    def ending_at(self, last_row: int) -> "Block":
        """The block, once it is seen to end where its layout should. Spectrum has changed layouts under one tag."""
        filled = [row for row in range(len(self.rows)) if self.text(row)]
        if len(self.rows) <= last_row or max(filled, default=0) > last_row:
            raise InputError(fault("spectrum.wrong_length", tag=self.tag, rows=len(self.rows), expected=last_row + 1))
        return self

    def check(self, is_sound: np.ndarray | np.bool_ | bool) -> None:
        """Refuse the block unless all its figures are such as it can hold."""
        if not np.all(is_sound):
            raise InputError(fault("spectrum.impossible", tag=self.tag))

    def _number(self, row: int, column: int, may_be_missing: bool) -> float:
        text = self.text(row, column)
        try:
            value = float(text or _MISSING)
        except ValueError:
            value = np.inf
        if not abs(value) < _LARGEST or (value == _MISSING and not may_be_missing):
            raise InputError(fault("spectrum.not_a_number", tag=self.tag, row=row, cell=column + 1, text=text[:40]))
        return np.nan if value == _MISSING else value


class Blocks:
    """A member's blocks, by name. With `are_closed`, each must have its `<End>`, as in the .DP."""

    def __init__(self, content: bytes, member: str, *, are_closed: bool) -> None:
        self._member = member
        self._content = b"\n" + content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        matches = list(islice(_TAG.finditer(self._content), _MOST_TAGS))
        if not 0 < len(matches) < _MOST_TAGS:
            raise InputError(fault("spectrum.not_blocks", member=member))
        tags = [(_decoded(match[1]).strip(), match.start() + 1) for match in matches]
        if are_closed and not _is_end(tags[-1][0]):
            raise InputError(fault("spectrum.cut_short", member=member, tag=f"<{tags[-1][0]}>"))
        self._places: dict[str, list[tuple[str, slice, bool]]] = defaultdict(list)
        for (tag, start), (following, end) in pairwise([*tags, ("", len(self._content))]):
            self._places[_split(tag)[0]].append((tag, slice(start, end), _is_end(following) or not are_closed))

    def need(self, name: str, *layouts: str) -> Block:
        """As `find`, for a block that must be there."""
        if block := self.find(name, *layouts):
            return block
        raise InputError(fault("spectrum.no_block", member=self._member, name=name))

    def find(self, name: str, *layouts: str) -> Block | None:
        """The block of this name, if there is one. It is refused unless it has one of these layouts, or none."""
        places = self._places.get(_split(name)[0], [])
        if not places:
            return None
        layouts = layouts or ("",)
        for tag, *_ in places:
            if _split(tag)[1] not in layouts:
                known = [f"<{f'{name} {layout}'.strip()}>" for layout in layouts]
                raise InputError(fault("spectrum.unknown_layout", tag=f"<{tag}>", known=known))
        if len(places) > 1:
            raise InputError(fault("spectrum.block_twice", tags=[f"<{tag}>" for tag, *_ in places]))
        tag, span, is_whole = places[0]
        if not is_whole:
            raise InputError(fault("spectrum.cut_short", member=self._member, tag=f"<{tag}>"))
        return Block(f"<{tag}>", _split(tag)[1], self._rows(tag, span))

    def _rows(self, tag: str, span: slice) -> list[list[str]]:
        damaged = InputError(fault("spectrum.block_damaged", tag=f"<{tag}>"))
        if span.stop - span.start > _MOST_BYTES or self._content.count(b"\n", span.start, span.stop) > _MOST_ROWS:
            raise damaged
        try:
            # Line by line, so that a stray quote in a name cannot swallow the rows below it.
            return [next(csv.reader([line]), []) for line in io.StringIO(_decoded(self._content[span]))]
        except csv.Error:
            raise damaged from None


def _split(tag: str) -> tuple[str, str]:
    """A tag's name and layout, without the case and spaces that vary."""
    match = _LAYOUT.fullmatch(tag)
    assert match
    return match[1].replace(" ", "").casefold(), (match[2] or "").replace(" ", "").upper()


def _is_end(tag: str) -> bool:
    return tag.casefold() == "end"


def _decoded(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
