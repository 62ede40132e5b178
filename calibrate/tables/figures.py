"""The figures inside one cell: `18.6 [16.9-19.1]`, `58% (95% CI 53-64)`, `31/120 (25.8%)`, `<0.1`, `>95`."""

import re
from functools import lru_cache

from ...core.errors import InputError
from ...core.notices import Notice, fault
from .cells import DecimalMark, ParsedNumber, RawCell, is_missing, label_text, looks_numeric, parse_number, plain_signs

type Figures = dict[str, ParsedNumber]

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


@lru_cache(maxsize=65536)
def is_blank(cell: RawCell) -> bool:
    if not isinstance(cell, str):
        return False
    text = label_text(cell)
    return is_missing(text) or text.lower() in _SUPPRESSED or not text.strip(".-\u2026\u2013[]() ")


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
    if not isinstance(cell, str):
        return True
    shape = _split(label_text(cell))[0]
    return shape in _SHAPES or shape in ("N", "N N")


def numbers_typed(cell: RawCell) -> tuple[str, ...]:
    """The cell's numbers as text, from which a file's decimal mark is decided."""
    shape, tokens, _ = _split(label_text(cell)) if isinstance(cell, str) else ("", (), None)
    return tuple(token.lstrip(">= ") for token in tokens) if shape in _SHAPES or shape in ("N", "N N") else ()


def parse_figures(cell: RawCell, mark: DecimalMark, role: str = "estimate", bracket: str | None = None) -> Figures:
    """The cell's figures by kind. A lone number is of its column's `role`; `bracket` explains a second one."""
    return dict(_figures(cell, mark, role, bracket))


@lru_cache(maxsize=65536, typed=True)
def _figures(cell: RawCell, mark: DecimalMark, role: str, bracket: str | None) -> Figures:
    if is_blank(cell):
        return {}
    if not isinstance(cell, str):
        shape, tokens, level = "N", (cell,), None
    else:
        shape, tokens, level = _split(label_text(cell))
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
