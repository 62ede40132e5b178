"""One cell as text or as a number, under its file's decimal mark."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from ...core.errors import InputError
from ...core.notices import fault


class Percent(float):
    """A workbook's number that is shown with a percent sign, at the size shown: 45% is 45.0."""


type RawCell = str | float
type DecimalMark = Literal[".", ","] | None


class ParsedNumber(NamedTuple):
    value: float
    percent: bool = False
    below: bool = False
    above: bool = False


_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "no data", "not available"}
    | {"not applicable", "missing", "-", "--", "\u2014", ".", "..", "...", "\u2026"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-") | {"\u2019": "'", "\u2264": "<"})
_SIGNS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width digits and signs
_NUMBER = re.compile(r"(<=?)? ?([+-]?)([0-9.,][0-9.,' ]*?)([eE][+-]?[0-9]+)? ?(%)?")
_DIGITS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*)(?:,\d+)?"),
}


def cell_text(cell: RawCell) -> str:
    """The cell as its user sees it, trimmed and on one line."""
    if not isinstance(cell, str):
        return f"{cell:.15g}" + ("%" if isinstance(cell, Percent) else "")
    text = " ".join((cell if cell.isascii() else cell.translate(_INVISIBLE)).split())
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


@lru_cache(maxsize=65536, typed=True)
def label_text(cell: RawCell) -> str:
    """The cell's text, without the HTML escapes that WHO's exports leave in, and with one form of each accent."""
    return unicodedata.normalize(
        "NFC", cell_text(html.unescape(cell) if isinstance(cell, str) and "&" in cell else cell)
    )


def plain_signs(text: str) -> str:
    """The text with typographic minus signs and dashes as a keyboard types them."""
    return text if text.isascii() else text.translate(_SIGNS)


def is_missing(text: str) -> bool:
    return plain_signs(text).lower() in _MISSING


def looks_numeric(text: str) -> bool:
    return bool((match := _NUMBER.fullmatch(plain_signs(text))) and _readings(match[3]))


def _readings(digits: str) -> dict[str, str]:
    """The digits as Python writes them, under each decimal mark that can explain them."""
    if digits == "1000 000":
        digits = "1000000"  # as UNAIDS prints a figure that rounds up to a million
    if not digits.strip(".,' "):
        return {}
    return {
        mark: re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }


def decimal_mark(cells: Iterable[RawCell], default: DecimalMark = None) -> DecimalMark:
    """The mark that the cells prove: `default` if they prove neither, and None if they use both."""
    proven: set[str] = set()
    for cell in set(cells):
        if isinstance(cell, str) and (match := _NUMBER.fullmatch(plain_signs(cell_text(cell)))):
            readings = _readings(match[3])
            if len(readings) == 1:
                proven.update(readings)
            elif "," in match[3]:
                default = None  # a lone 1,234 is doubtful in any file
    if len(proven) == 1:
        return "." if "." in proven else ","
    return None if proven else default


def parse_number(cell: RawCell, mark: DecimalMark) -> ParsedNumber | None:
    """The cell's number, or None for a blank. A fault has no place yet: the caller gives it its column."""
    text = cell_text(cell)
    if is_missing(text):
        return None
    number = _parse_text(text, mark) if isinstance(cell, str) else ParsedNumber(float(cell), isinstance(cell, Percent))
    if not math.isfinite(number.value):
        raise InputError(fault("table.not_finite", text=text))
    return number


def _parse_text(text: str, mark: DecimalMark) -> ParsedNumber:
    match = _NUMBER.fullmatch(plain_signs(text))
    readings = _readings(match[3]) if match else {}
    if not match or not readings:
        is_date = bool(re.match(r"\d{4}-\d\d-\d\d", text))
        raise InputError(fault("table.not_a_number", text=text[:60], is_date=is_date))
    below, sign, _, exponent, percent = match.groups("")
    choices = sorted(set(readings.values()), key=float)
    # Nobody groups thousands before an exponent.
    if len(choices) == 1 or exponent:
        digits = choices[0]
    elif mark:
        digits = readings[mark]
    else:
        small, large = choices
        raise InputError(fault("table.doubtful_decimal_mark", text=text, small=small, large=large, digits=match[3]))
    return ParsedNumber(float(sign + digits + exponent), bool(percent), bool(below))
