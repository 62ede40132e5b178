"""What people type into forms: numbers under either decimal mark, and names that are never paths."""

import re
import unicodedata

from ...core.errors import InputError
from ..tables.cells import ParsedNumber, decimal_mark, parse_number
from .wording import refusal

_MILLIONS = re.compile(r" ?(?:m|million|millions)$", re.IGNORECASE)
_GROUPED_BY_POINTS = re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+")
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d")
_LONGEST_SLUG = 48


def figure(text: str, field: str, *, takes_percent: bool = True) -> str:
    """A typed figure as a table of ours holds it, with any percent sign. A blank stays blank.

    A price takes no percent sign: whoever types 50% means half the price, and not half a dollar.
    """
    if not text.strip():
        return ""
    number = _parsed(text, decimal_mark([text], "."), field)
    if number.percent and not takes_percent:
        raise refusal("typed.not_a_share", field=field, text=text)
    return f"{number.value:.15g}{'%' * number.percent}"


def share(text: str, field: str) -> float:
    """A share above none and up to all, typed as 0.6 or as 60%."""
    if not 0 < (value := float(as_share(figure(text, field)))) <= 1:
        raise refusal("typed.share_needed", field=field, text=text)
    return value


def amount(text: str, field: str) -> float:
    """A sum of money, or a number of people or doses. Here 500,000 and 500.000 are both half a million."""
    digits, millions = _MILLIONS.subn("", text.strip())
    if millions:
        number = _parsed(digits, decimal_mark([digits], "."), field)
    else:
        number = _parsed(digits, "," if _GROUPED_BY_POINTS.fullmatch(digits) else ".", field)
    if number.percent or number.value < 0:
        raise refusal("typed.not_an_amount", field=field, text=text)
    return number.value * (1e6 if millions else 1)


def _parsed(text: str, mark: str | None, field: str) -> ParsedNumber:
    try:
        number = parse_number(text, "," if mark == "," else "." if mark else None)
    except InputError as error:
        (cause,) = error.notices
        if cause.code == "table.doubtful_decimal_mark":
            small, large = cause.figures["small"], cause.figures["large"]
            raise refusal("typed.doubtful", field=field, text=text, small=small.rstrip("0"), large=large) from None
        number = None
    if number is None or number.below:
        raise refusal("typed.not_a_number", field=field, text=text)
    return number


def slug(name: str, otherwise: str) -> str:
    """A name for a file or folder that every system takes: small letters, digits and hyphens."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    found = re.sub(r"[^a-z0-9]+", "-", plain)[:_LONGEST_SLUG].strip("-")
    return otherwise if not found or _RESERVED_ON_WINDOWS.fullmatch(found) else found


def as_share(text: str) -> str:
    """For a setting that takes no percent sign: 3% is 0.03."""
    return f"{float(text[:-1]) / 100:.15g}" if re.fullmatch(r"[\d.e+-]+%", text) else text
