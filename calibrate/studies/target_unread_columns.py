"""Whether a column of targets that is not read would change the result if it were.

A table may hold anything under a header of its own, so each such column is held against the rows that were read.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

from ...core.errors import nearest
from ...core.notices import Location, Notice, fault, warning
from ..surveillance.labels import label_kind
from ..surveillance.vocabulary import BOOKKEEPING
from ..tables.cells import is_missing, looks_numeric
from ..tables.dates import is_time_header, parse_dates, parse_numbers, unit_named
from ..tables.headers import fold, header_key
from .target import Target
from .target_columns import SETTINGS, TargetRow

# A row that lacks one of these is fitted with its default, so nothing else would show a slip in the header.
_WITH_DEFAULTS = (*SETTINGS, "unit", "likelihood", "bias", "dispersion", "error", "extra_sd", "shared_sd")
_END_OF_SPAN = re.compile(r"\b(?:start|begin|from|first|end|stop|until|to|last|duration)\b")
_SCALE_OR_SWITCH = re.compile(r"(?:unit )?(?:mult(?:iplier)?|scal(?:e|ing)(?: factor)?|per)|(?:in|ex)cluded?|use|fit")


def unread_column_notices(read: Sequence[tuple[TargetRow, Target]], is_dated: bool) -> Iterator[Notice]:
    """A fault for each unread column that bears on the figures, and a warning for one that may."""
    if not read:
        return
    first = read[0][0]
    for header in first.others:
        cells = [(target, row.row.text(header)) for row, target in read if not is_missing(row.row.text(header))]
        if cells and (notice := _objection(header, cells, first, is_dated)):
            yield notice.at(Location(first.where.file, first.where.sheet), column=header)


def _objection(header: str, cells: Sequence[tuple[Target, str]], row: TargetRow, is_dated: bool) -> Notice | None:
    words = fold(header)
    texts = list(dict.fromkeys(text for _, text in cells))
    absent = {header_key(role): role for role in _WITH_DEFAULTS if role not in row.columns}
    if meant := nearest(header_key(re.sub(r"[(\[].*|%", "", words)), absent, cutoff=0.8):
        return fault("targets.misspelt_column", meant=absent[meant[0]])
    if _SCALE_OR_SWITCH.fullmatch(words) and (len(texts) > 1 or (looks_numeric(texts[0]) and texts[0] not in "01")):
        return fault("targets.unread_scale_or_switch")
    if is_dated and _is_end_of_span(words, cells):
        return fault("targets.unread_end_of_span")

    fitted = [(target, text) for target, text in cells if target.is_fitted]
    if label_kind(header) in ("sex", "age") and _differ(fitted, lambda target: target.query.group):
        return fault("targets.unread_people", values=texts)
    if not _differ(fitted, lambda target: (target.query, target.place, target.source, target.survey)):
        return None
    if is_dated and is_time_header(header):
        return fault("targets.unread_time")
    if re.search(BOOKKEEPING, words) or all(re.search(r"\d", text) for text in texts):
        return None  # Other figures, or the numbers of people and replicates.
    return warning("targets.unread_labels", values=texts)


def _is_end_of_span(words: str, cells: Sequence[tuple[Target, str]]) -> bool:
    """Whether a column such as `end_year` gives a start or an end to rows that were read as instants."""
    rest = _END_OF_SPAN.sub("", words).strip()
    if rest == words or not (rest in ("", "date", "time") or unit_named(rest)):
        return False
    instants = (text for target, text in cells if target.query.start == target.query.end and text != target.year)
    return any(parse_numbers(text) or parse_dates(text, "dmy") or parse_dates(text, "mdy") for text in instants)


def _differ(cells: Sequence[tuple[Target, str]], claim: Callable[[Target], Hashable]) -> bool:
    """Whether rows that make the same claim have different cells."""
    texts = defaultdict(set)
    for target, text in cells:
        texts[claim(target)].add(fold(text))
    return any(len(each) > 1 for each in texts.values())
