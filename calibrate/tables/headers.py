"""Headers and labels made comparable, and matched to the columns that a table may have."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from ...core.errors import nearest
from .cells import RawCell, cell_text, plain_signs

HEADER_SEARCH_ROWS = 50
"""How far down a sheet its header may be."""

_BETWEEN_CAMEL_WORDS = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
# These lists only let a column pass. A header that they lack is refused, and never misread.
_REMARK = r"(?:note|nota|comment|commentaire|comentario|remark|remarque|observacion|observaco|maelezo)e?s?"
_ABOUT_A_ROW = (
    r"(?:source|fonte|fuente|chanzo|ref|reference|citation|url|link|doi|description|detail|explanation|rationale"
    r"|justification|assumption|author|owner|contact|funder|donor)s?"
)
_REMARK_HEADER = re.compile(rf"{_REMARK}(?:_.*)?|(?:.*_)?(?:{_REMARK}|{_ABOUT_A_ROW})_?\d*|name|label|title|id")
_ROW_NUMBER_HEADER = re.compile(r"|\d|x|no|nr|s_?no?|row|index|unnamed_0")


class KnownColumns:
    """The columns that a table may have, each with the other headers that it goes by, the most usual first."""

    def __init__(self, synonyms: Mapping[str, Sequence[str]]) -> None:
        self._keys = {column: [header_key(name) for name in (column, *names)] for column, names in synonyms.items()}
        self._own = {header_key(column): column for column in synonyms}
        self._any = {key: column for column, keys in self._keys.items() for key in keys} | self._own

    def __iter__(self) -> Iterator[str]:
        return iter(self._own.values())

    def column_of(self, header: RawCell) -> str | None:
        """The column that a header names, by its own name or by a synonym."""
        return self._any.get(header_key(header))

    def is_own_name(self, header: RawCell) -> bool:
        return header_key(header) in self._own

    def best_of(self, headers: Iterable[str]) -> dict[str, str]:
        """For each column that the headers name, the most usual of them. Of two that are alike, the first."""
        by_key: dict[str, str] = {}
        for header in headers:
            by_key.setdefault(header_key(header), header)
        found = {}
        for column, keys in self._keys.items():
            if present := [key for key in keys if key in by_key]:
                found[column] = by_key[present[0]]
        return found


def misspelt_column(header: str, columns: Iterable[str]) -> str | None:
    """The one of these columns that an unknown header was probably meant for."""
    by_key = {header_key(column): column for column in columns}
    # A bracket is dropped here, never in matching: "low (%)" carries a unit that must not be lost.
    bare = re.sub(r"[(\[].*|%", "", header)
    near = nearest(header_key(bare), by_key, cutoff=0.75)
    return by_key[near[0]] if near else None


def is_remark(header: str) -> bool:
    """Whether the header plainly says that its column is for people to read: `notes`, `Price source`, `note: cost`."""
    return bool(_REMARK_HEADER.fullmatch(slug(header)))


def may_number_rows(header: str) -> bool:
    """Whether this is what R, pandas or a typist puts above the rows' numbers, which is often nothing."""
    return bool(_ROW_NUMBER_HEADER.fullmatch(slug(header)))


def column_meant(header: str, columns: Sequence[str]) -> str | None:
    """The one of these columns that an unknown header holds among its words, as `End year` does, or nearly spells."""
    among_words = [column for column in columns if f"_{slug(column)}_" in f"_{slug(header)}_"]
    return max(among_words, key=len, default=None) or misspelt_column(header, columns)


def header_key(cell: RawCell) -> str:
    """A header whatever its case and separators. Accents stay, since they may tell two of a user's columns apart."""
    return re.sub(r"[\s_.-]+", "", plain_signs(cell_text(cell)).casefold())


@lru_cache(maxsize=4096, typed=True)
def label_key(label: object) -> str:
    """A label whatever its case and separators. A point stays, since 1.5 is not 15."""
    text = unicodedata.normalize("NFC", plain_signs(str(label)))
    return re.sub(r"[\s_-]+", "_", text.strip().casefold())


@lru_cache(maxsize=65536)
def fold(text: str) -> str:
    """Lower-case words with no accents, from prose, snake_case or CamelCase: the form in which words are looked for."""
    text = plain_signs(text.replace("\u2264", "<=")).replace("\u2265", ">=").replace("\u2014", "-")
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    text = _BETWEEN_CAMEL_WORDS.sub(" ", text).replace("_", " ")
    return " ".join(text.casefold().split())


def slug(text: str) -> str:
    """The folded words, joined by underscores."""
    return "_".join(re.findall(r"\w+", fold(text)))


def squash(text: str) -> str:
    """Letters and digits alone, so that Homa_Bay is Homa Bay and Côte d'Ivoire is Cote dIvoire."""
    return slug(text).replace("_", "")
