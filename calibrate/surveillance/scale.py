"""Refuses or doubts a unit that an indicator's other rows rule out: `<100` people in a small country is not 50%."""

from collections.abc import Iterator
from itertools import islice

from ...core.errors import InputError
from ..tables.cells import DecimalMark, label_text
from ..tables.figures import parse_figures
from .columns.layout import Layout
from .records import Estimate
from .units import COUNT, unit_name
from .vocabulary import COUNTED
from .wording import Notes, listing, quoted

_ROWS_SAMPLED = 300
_NO_RATE_IS_ABOVE = 10_000


def check_scale(
    layout: Layout, records: list[Estimate], mark: DecimalMark, unit_asked: int | None, notes: Notes
) -> None:
    labels = [column.position for column in layout.of_kind("indicator", "unit")]
    examples = {(r.block, *(layout.rows[r.index][p] for p in labels)): r for r in records if "estimate" in r.cells}
    by_unit: dict[int | None, list[tuple[float, str]]] = {}
    alike: dict[tuple[str, int | None, tuple[str, ...]], list[tuple[Estimate, float]]] = {}
    for record in examples.values():
        unit = COUNT if record.is_count else record.quantity.unit or unit_asked
        figures = list(_like(record, labels, layout, mark))
        alike.setdefault((record.measure, unit, record.names), []).extend((record, value) for value, _ in figures)
        if unit != COUNT:
            by_unit.setdefault(unit, []).extend(figures)
    for (measure, unit, _), found in alike.items():
        if found:
            _check_small(layout, found[0][0], [value for _, value in found], measure, unit, unit_asked == COUNT, notes)
    for unit, figures in by_unit.items():
        over = [figure for figure in figures if figure[0] > (unit or _NO_RATE_IS_ABOVE)]
        # One such figure is a slip, which matters only if its row was chosen.
        if len(over) > 1 and len(over) >= len(figures) / 20:
            largest, text = max(over)
            limit = f", but as {unit_name(unit)} none can exceed {unit}" if unit else ""
            cause = "Check the unit, in the file or in --unit."
            if largest > 100:
                cause = "They look like counts of people, not a prevalence or an incidence. "
                cause += f"If they are one of {listing(COUNTED)}, say so with --measure, and leave --unit out."
            raise InputError(f"{layout.sheet.name} has figures as large as {text}{limit}. {cause}")


def _check_small(
    layout: Layout, record: Estimate, values: list[float], measure: str, unit: int | None, is_asked: bool, notes: Notes
) -> None:
    head = record.block.head
    if head.how == "flag" and head.facets.unit:
        return
    if unit == COUNT and not record.quantity.times and max(values) <= 100:
        fault = f"every figure of '{record.indicator}' is at most 100, so they may be shares and not people."
        if not record.quantity.unit and not is_asked and any(value % 1 for value in values):
            raise InputError(f"{layout.sheet.name}: {fault} Check --measure, or add --unit number.")
        notes.add(f"Warning: {fault}")
    # A publisher's percentages are known to be so, and counts settle the matter by themselves.
    is_vouched_for = record.model or layout.publisher.name or {"positive", "tested"} <= record.cells.keys()
    if unit == 100 and measure != "incidence" and 0 < max(values) <= 1 and not is_vouched_for:
        notes.add(
            f"Warning: every figure in '{head.name}' is below 1, so they may be proportions, though they were read as "
            f"percent. If they are, add --column {quoted(head.key + '=estimate:proportion')}."
        )


def _like(record: Estimate, labels: list[int], layout: Layout, mark: DecimalMark) -> Iterator[tuple[float, str]]:
    """The estimates in the record's column and of its indicator, whatever their place."""
    own, head = layout.rows[record.index], record.block.head
    rows = (row for row in layout.rows.values() if all(row[position] == own[position] for position in labels))
    for row in islice(rows, _ROWS_SAMPLED):
        try:
            number = parse_figures(row[head.position], mark, bracket=head.facets.bracket).get("estimate")
        except InputError:
            continue  # reported with its row, if that was chosen
        if number and not number.percent:
            yield number.value, label_text(row[head.position])
