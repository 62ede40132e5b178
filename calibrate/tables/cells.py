"""One cell: as text, as a number under its file's decimal mark, or as figures such as `18.6 [16.9-19.1]`."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple, Self

from ...core.errors import InputError
from ...core.notices import Notice, fault


class Percent(float):
    """A workbook's number that is shown with a percent sign, at the size shown: 45% is 45.0."""


class Uncalculated(str):
    """A workbook's formula that has no result yet, as its text. `fault` names its cell, for whoever needs its value."""

    fault: Notice

    @classmethod
    def at(cls, cell: str, formula: str) -> Self:
        text = cls(f"={formula}")
        text.fault = fault("table.uncalculated", cell=cell, text=text[:60])
        return text


type RawCell = str | float
type DecimalMark = Literal[".", ","] | None


class ParsedNumber(NamedTuple):
    """A number, and the signs that were typed with it: `%`, `<` or `>`."""

    value: float
    percent: bool = False
    below: bool = False
    above: bool = False


type Figures = dict[str, ParsedNumber]


_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "no data", "not available"}
    | {"not applicable", "missing", "-", "--", "\u2014", ".", "..", "...", "\u2026"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_PERCENT_SIGNS = dict.fromkeys(map(ord, "\uff05\ufe6a\u066a"), "%")  # full-width, small and Arabic
_TIDIED = _INVISIBLE | _PERCENT_SIGNS
_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-") | {"\u2019": "'", "\u2264": "<"})
_SIGNS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width digits and signs
_SIGNS |= _PERCENT_SIGNS
_NUMBER = re.compile(r"(<=?)? ?([+-]?)([0-9.,][0-9.,' ]*?)([eE][+-]?[0-9]+)? ?(%)?")
_DIGITS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*)(?:,\d+)?"),
}


INTERVAL = (
    r"(?:c\.?i\.?s?|ic|ui|cr ?i|(?:confidence|credible|uncertainty|plausibility) (?:intervals?|limits?|bounds?|range)"
    r"|conf(?:\.? ?int)?|intervalle de confiance|intervalo de confian[cz]a)"
)
_TOKEN = re.compile(
    r"(?:[<>]=? ?)?(?:(?<=[(\[])-)?(?:\d+|(?=\.\d))(?:[.,']\d+| \d{3}(?!\d))*(?:e[+-]?\d+)?(?: ?%)?", re.I
)
_LEVEL = re.compile(rf"(?<![\d.])([5-9]\d) ?% ?{INTERVAL}(?![a-z])|\b{INTERVAL} ?(?:a )?([5-9]\d) ?%(?! ?(?:-|to))")
_MILLIONS = re.compile(r"(?<=\d) ?(?:m|million)\b")
_FOOTNOTE = re.compile(r"[*\u2020\u2021\u00a7\u00b6]+")
_SUPPRESSED = frozenset({"*", "x", "ne", "nr", "suppressed", "not reported", "data not available", "(-)"})

# A cell's shape has N for each number, and one space for any run of brackets and separators.
_SHAPES = {
    "N N-N": ("estimate", "low", "high"),
    "N-N": ("low", "high"),
    "N/N": ("positive", "tested"),
    "N/N N": ("positive", "tested", "estimate"),
    "N N/N": ("estimate", "positive", "tested"),
    "N/N N N-N": ("positive", "tested", "estimate", "low", "high"),
    "N N/N N-N": ("estimate", "positive", "tested", "low", "high"),
    "N N-N N/N": ("estimate", "low", "high", "positive", "tested"),
    "N nN": ("estimate", "tested"),
    "N N-N nN": ("estimate", "low", "high", "tested"),
}
_PAIRS = {"count": ("positive", "estimate"), "se": ("estimate", "se"), "tested": ("estimate", "tested")}


# A cell as text.


def cell_text(cell: RawCell) -> str:
    """The cell as its user sees it, trimmed, on one line, and with one form of the percent sign."""
    if not isinstance(cell, str):
        return f"{cell:.15g}" + ("%" if isinstance(cell, Percent) else "")
    text = " ".join((cell if cell.isascii() else cell.translate(_TIDIED)).split())
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


@lru_cache(maxsize=65536, typed=True)
def label_text(cell: RawCell) -> str:
    """The cell's text, without the HTML escapes that WHO's exports leave in, and with one form of each accent."""
    if isinstance(cell, str) and "&" in cell:
        cell = html.unescape(cell)
    return unicodedata.normalize("NFC", cell_text(cell))


def plain_signs(text: str) -> str:
    """The text with typographic minus signs and dashes as a keyboard types them."""
    return text if text.isascii() else text.translate(_SIGNS)


def is_missing(text: str) -> bool:
    """Whether the text is empty, or a mark for no figure such as `NA`."""
    return plain_signs(text).lower() in _MISSING


@lru_cache(maxsize=65536)
def is_blank(cell: RawCell) -> bool:
    """Whether the cell is missing, or holds a publisher's mark for a figure withheld."""
    if not isinstance(cell, str):
        return False
    text = label_text(cell)
    return is_missing(text) or text.lower() in _SUPPRESSED or not text.strip(".-\u2026\u2013[]() ")


def check_calculated(cell: RawCell) -> None:
    """Refuse a formula that has no result."""
    if isinstance(cell, Uncalculated):
        raise InputError(cell.fault)


# A cell as one number.


def looks_numeric(text: str) -> bool:
    """Whether the text is one number, under either decimal mark."""
    match = _NUMBER.fullmatch(plain_signs(text))
    return bool(match and _readings(match[3]))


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
    check_calculated(cell)
    text = cell_text(cell)
    if is_missing(text):
        return None
    number = _parse_text(text, mark) if isinstance(cell, str) else ParsedNumber(float(cell), isinstance(cell, Percent))
    if not math.isfinite(number.value):
        raise InputError(fault("table.not_finite", text=text))
    return number


def mark_of_count(cell: RawCell) -> DecimalMark:
    """The decimal mark of a number of people. Nobody counts to three decimals, so 815,938 and 815.938 are whole."""
    has_point_for_thousands = "," not in str(cell) and re.search(r"\.\d{3}(?!\d)", str(cell))
    return "," if has_point_for_thousands else "."


def parse_count(cell: RawCell, mark: DecimalMark) -> ParsedNumber | None:
    """As `parse_number`, for a number of people. It needs no other cell to settle its mark, and is never a share."""
    number = parse_number(cell, mark or mark_of_count(cell))
    whole = parse_number(cell, mark_of_count(cell))
    text = cell_text(cell)
    if number and (number.percent or 0 < number.value < 1):
        raise InputError(fault("table.part_of_a_person", text=text))
    # A program may write 12.345 for a mean, but it would not write 25.000.
    if number and whole and number != whole and text.endswith("0"):
        raise InputError(fault("table.doubtful_count", text=text, small=number.value, large=whole.value))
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


# A cell as several figures: `58% (95% CI 53-64)`, `31/120 (25.8%)`, `>95`.


@lru_cache(maxsize=65536)
def _split(text: str) -> tuple[str, tuple[str, ...], int | None]:
    """The cell's shape, its numbers as typed, and the interval's level if it states one."""
    text = plain_signs(_FOOTNOTE.sub("", text)).lower().replace("\u00b7", ".").replace("\u2014", "-")
    text = text.replace("\u2265", ">")
    text = _MILLIONS.sub("e6", text.replace("\u00e0", "a"))
    level = _LEVEL.search(text)
    text = re.sub(rf"\b{INTERVAL}(?![a-z])", ";", _LEVEL.sub(";", text)).strip()
    if looks_numeric(text):
        return "N", (text,), None
    text = re.sub(r"(\.\d+%?),(?=\d)", r"\1, ", text)  # (16.9,19.1)
    shape = re.sub(r"\bn ?= ?", "n", _TOKEN.sub("N", text))
    shape = re.sub(r"([(\[][ ;:]*|^|; ?:? ?)N ?[,;] ?N(?= ?[)\]]?$)", r"\1N-N", shape)
    shape = re.sub(r" ?(?:-|\bto\b|\ba\b) ?", "-", re.sub(r" ?/ ?", "/", shape))
    shape = re.sub(r"[ ()\[\],;:=\u00b1]+", " ", shape).strip()
    return shape, tuple(_TOKEN.findall(text)), int(level[1] or level[2]) if level else None


def holds_figure(cell: RawCell) -> bool:
    """Whether the cell is a number, or figures in a shape that is known. A formula may be, and is refused when read."""
    if not isinstance(cell, str) or isinstance(cell, Uncalculated):
        return True
    shape = _split(label_text(cell))[0]
    return shape in _SHAPES or shape in ("N", "N N")


def numbers_typed(cell: RawCell) -> tuple[str, ...]:
    """The cell's numbers as text, from which a file's decimal mark is decided."""
    if not isinstance(cell, str) or isinstance(cell, Uncalculated) or not holds_figure(cell):
        return ()
    return tuple(token.lstrip(">= ") for token in _split(label_text(cell))[1])


def parse_figures(cell: RawCell, mark: DecimalMark, role: str = "estimate", bracket: str | None = None) -> Figures:
    """The cell's figures by kind. A lone number is of its column's `role`; `bracket` explains a second one."""
    check_calculated(cell)
    return dict(_figures(cell, mark, role, bracket))


@lru_cache(maxsize=65536, typed=True)
def _figures(cell: RawCell, mark: DecimalMark, role: str, bracket: str | None) -> Figures:
    if is_blank(cell):
        return {}
    shape, tokens, level = _split(label_text(cell)) if isinstance(cell, str) else ("N", (cell,), None)
    numbers = [number for token in tokens if (number := _number(token, mark))]
    names = _SHAPES.get(shape)
    if shape == "N" and role not in ("interval", "fraction"):
        names = ("positive",) if bracket == "count" and not numbers[0].percent else (role,)
    elif shape == "N N" and numbers[1].percent and not numbers[0].percent and "\u00b1" not in label_text(cell):
        names = _PAIRS.get(bracket or "count")
    elif shape == "N N":
        names = _PAIRS.get(bracket or "")
    elif role not in ("estimate", "interval", "fraction", "positive"):
        names = None
    if names is None or len(names) != len(numbers):
        raise InputError(_unexpected(label_text(cell)[:60], shape, role))
    figures = dict(zip(names, numbers, strict=True))
    return figures | {"level": ParsedNumber(level / 100)} if level else figures


def _number(token: RawCell, mark: DecimalMark) -> ParsedNumber | None:
    if isinstance(token, str) and token.startswith(">"):
        number = parse_number(token.lstrip(">= "), mark)
        return number and number._replace(above=True)
    return parse_number(token, mark)


def _unexpected(text: str, shape: str, role: str) -> Notice:
    """The fault of a cell whose shape does not suit its column's role."""
    if role == "interval":
        return fault("table.not_bounds", text=text)
    if role == "fraction":
        return fault("table.not_counts", text=text)
    if role != "estimate":
        return fault("table.not_one_number", text=text)
    if shape == "N N":
        return fault("table.second_number_unexplained", text=text)
    return fault("table.not_a_figure", text=text)
