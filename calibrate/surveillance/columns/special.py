"""Three layouts that must be rewritten before they can be read: Optima's, Naomi's antenatal file and one of UNAIDS'."""

from collections.abc import Sequence
from statistics import median

from ....core.errors import InputError
from ...tables.cells import RawCell, decimal_mark, label_text, parse_number
from ...tables.figures import is_blank, numbers_typed
from ...tables.sheets import Sheet
from ..labels import Facets, describe
from ..publishers import is_test_and_treat
from ..wording import fold
from ..years import is_year
from .column import Column, side_by_side
from .header import Header

type Rows = dict[int, Sequence[RawCell]]

_ANTENATAL = ("anc known pos", "anc tested pos", "anc tested", "anc known neg", "anc already art")
# Each measure's numerator and denominator, as positions in that list.
_ANTENATAL_RULES = {"prevalence": ((0, 1), (0, 2, 3)), "art_coverage": ((4,), (0, 1))}
_TEST_AND_TREAT = (
    "People living with HIV who know their status (%)",
    "ART coverage (%)",
    "On ART, among people who know their status (%)",
    "Viral suppression (%)",
    "Viral suppression, among people on ART (%)",
    "Number who know their status",
    "Number on ART",
    "Number with viral suppression",
)
_GROUPS_IN_A_BLOCK = 5


def unstack_tables(header: Header, rows: Rows) -> bool:
    """Optima's databooks put tables one under another, each with its title in a first column that is otherwise blank.

    That column becomes each row's indicator.
    """
    years = {stack[0]: at for at, stack in enumerate(header.stacks) if stack and is_year(stack[0])}
    if not years or header.stacks[0] or not header.titles:
        return False
    titled = [row for row in rows.values() if row[0] != ""]
    if not titled or any(cell != "" for row in titled for cell in row[1:]):
        return False
    title, first, own = header.titles[-1], min(years.values()), years
    for index, row in list(rows.items()):
        texts = list(map(label_text, row))
        if texts[0] or (not any(texts[: min(first, 2)]) and sum(text in years for text in texts) > 1):
            title = texts[0] or title
            own = years if texts[0] else {text: at for at, text in enumerate(texts) if text in years}
            del rows[index]
            continue
        cells = [title, *row[1:]]
        if own != years:
            cells[min(first, *own.values()) :] = [""] * (len(row) - min(first, *own.values()))
            for year, at in own.items():
                cells[years[year]] = row[at]
        rows[index] = cells
    return True


def add_antenatal_sums(sheet: Sheet, columns: list[Column], rows: Rows) -> list[str]:
    """Naomi counts the women whose status was known with those who were tested. Gives the notes that say so."""
    named = {fold(column.header): column for column in columns if column.how != "flag"}
    parts = [named.get(name) for name in _ANTENATAL]
    if not all(parts[:3]):
        return []
    cells = (row[part.position] for row in rows.values() for part in parts if part)
    mark = decimal_mark((text for cell in cells for text in numbers_typed(cell)), sheet.usual_mark)

    def total(index: int, terms: Sequence[int]) -> RawCell:
        found = 0.0
        for term, part in ((term, part) for term in terms if (part := parts[term])):
            try:
                number = parse_number(rows[index][part.position], mark)
            except InputError as error:
                raise InputError(f"{sheet.where(index)}: '{part.header}' {error}") from None
            if number is None and _ANTENATAL[term] != "anc known neg":
                return ""
            found += number.value if number else 0
        return found

    for measure, rule in _ANTENATAL_RULES.items():
        if not parts[rule[0][0]]:
            continue
        for role, terms in zip(("positive", "tested"), rule, strict=True):
            for index, row in rows.items():
                rows[index] = (*row[: len(columns)], total(index, terms))
            sample = [row[-1] for row in rows.values() if not is_blank(row[-1])][:60]
            name = " + ".join(part.header for term in terms if (part := parts[term]))
            facets = Facets(measure, population="pregnant_women", role=role)
            columns.append(Column(len(columns), (name,), sample, kind="figure", facets=facets, is_derived=True))
    for name, column in named.items():
        if name in _ANTENATAL or (name.startswith("anc ") and column.kind == "figure"):
            column.kind = "term" if name in _ANTENATAL else "other"
    return ["As in Naomi, antenatal prevalence is (known_pos + tested_pos) / (known_pos + tested + known_neg)."]


def restore_test_and_treat(sheet: Sheet, columns: list[Column]) -> list[str]:
    """Copies of UNAIDS' Test & Treat sheet may keep only the header's row of groups.

    Its blocks have a fixed order, which is trusted only if the cascade's own arithmetic holds.
    """
    figures = [column for column in columns if column.stack and describe(column.header).names_people]
    if not is_test_and_treat(sheet.title) or any(describe(c.header).measure for c in figures):
        return []
    blocks = [figures[at : at + _GROUPS_IN_A_BLOCK] for at in range(0, len(figures), _GROUPS_IN_A_BLOCK)]
    if len(blocks) < len(_TEST_AND_TREAT):
        return []
    known, covered, of_known, suppressed, of_treated, n_known, n_treated, n_suppressed = (b[0] for b in blocks[:8])
    ratios = (
        (covered, known, of_known),
        (suppressed, covered, of_treated),
        (n_treated, n_known, of_known),
        (n_suppressed, n_treated, of_treated),
    )
    for trio in ratios:
        gaps = [abs(100 * part / whole - share) for part, whole, share in side_by_side(*trio) if whole]
        if not gaps or median(gaps) > 2:
            return []
    for title, block in zip(_TEST_AND_TREAT, blocks, strict=False):
        for column in block:
            column.stack = (title, *column.stack)
    return [
        "The sheet's header does not name its measures. They were taken from the order of UNAIDS' Test & Treat sheet, "
        "with which the figures' own ratios agree."
    ]
