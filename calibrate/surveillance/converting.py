"""A record's cells become a target's figures: proportions or rates with an interval, or counts."""

import re
from itertools import islice

from ...core.errors import InputError
from ..tables.cells import DecimalMark, ParsedNumber, decimal_mark
from ..tables.figures import Figures, numbers_typed, parse_figures
from .columns.layout import Layout
from .records import Estimate
from .selection import Selection
from .uncertainty import TargetFigures, Uncertainty
from .units import COUNT, UNIT_CHOICES, unit_flag, unit_name
from .vocabulary import COUNTED
from .wording import Notes, quoted

_SCALED = ("estimate", "low", "high", "se")
_UNITS = (1, 100, 1000, 100_000)


class UnitError(InputError):
    """A fault of the whole file, not of one row."""


def _file_mark(layout: Layout, records: list[Estimate]) -> DecimalMark:
    """The decimal mark, from the chosen cells and from the top of every column of figures."""
    cells = {cell for record in records for _, cell in record.cells.values()}
    positions = [column.position for column in layout.of_kind("figure") if not column.facets.rest]
    cells.update(row[position] for row in islice(layout.rows.values(), 200) for position in positions)
    return decimal_mark((text for cell in cells for text in numbers_typed(cell)), layout.sheet.usual_mark)


class Converter:
    def __init__(self, layout: Layout, records: list[Estimate], selection: Selection, notes: Notes) -> None:
        self.name, self.selection, self.notes = layout.sheet.name, selection, notes
        self.mark: DecimalMark = _file_mark(layout, records)
        self.unit_asked = unit_flag(selection.unit) if selection.unit else None
        self._uncertainty = Uncertainty(layout, selection, notes)
        self._unit_was_used = False
        for record in records:
            unit = record.quantity.unit or self.unit_asked
            record.is_count = unit == COUNT or (record.measure in COUNTED and not unit)
        # --unit is for the columns that state none, and contradicts the file only if there are none such.
        self._unit_is_needed = {record.block for record in records if not record.quantity.unit}

    def note_unused_flags(self) -> None:
        self._uncertainty.note_unused_flag()
        if self.unit_asked and not self._unit_was_used:
            self.notes.add("--unit had no effect: the file gives its own unit.")

    def figures(self, record: Estimate) -> Figures:
        found: Figures = {}
        printed: Figures = {}
        for role, (column, cell) in record.cells.items():
            mark = self.mark
            if not mark and record.is_count and not record.quantity.times:
                # Nobody counts people to three decimals, so 815,938 is whole in any language.
                mark = "." if "," in str(cell) else "," if re.search(r"\.\d{3}(?!\d)", str(cell)) else "."
            try:
                if role == "display":
                    printed = parse_figures(cell, mark)
                else:
                    found = parse_figures(cell, mark, role, column.facets.bracket) | found
            except InputError as error:
                raise InputError(f"'{column.header}' {error}") from None
        # WHO's numeric columns hold 0.1 where the printed figure is <0.1.
        return printed | found | {role: number for role, number in printed.items() if number.below}

    def _unit(self, record: Estimate, figures: Figures) -> int:
        signed = any(figures[role].percent for role in _SCALED if role in figures)
        stated = record.quantity.unit or (COUNT if record.is_count and not self.unit_asked else None)
        if signed and stated and stated != 100:
            raise InputError(f"a figure has a percent sign, but its unit is given as {unit_name(stated)}. Correct one.")
        stated = 100 if signed else stated
        head = record.block.head
        if stated and self.unit_asked and stated != self.unit_asked and not self._unit_is_needed - {record.block}:
            asked = self.selection.unit
            raise UnitError(
                f"--unit is '{asked}', but {self.name} gives '{record.indicator}' as {unit_name(stated)}. "
                f"Leave --unit out. If the file is wrong, add --column {quoted(f'{head.key}=estimate:{asked}')}."
            )
        self._unit_was_used |= not stated
        unit = stated or self.unit_asked
        shown = None if record.is_count else _unit_shown(figures, unit)
        if shown and unit != shown and head.how != "flag":
            given = f"is given as {unit_name(unit)}" if unit else "states no unit"
            self.notes.add(
                f"'{head.name}' {given}, but the row's own counts show that it is {'a ' * (shown == 1)}"
                f"{unit_name(shown)}. Warning: it was read as the counts show."
                if unit
                else f"'{head.name}' {given}, and was read as {unit_name(shown)}, as the row's own counts show.",
                record.index,
            )
            return shown
        if unit:
            return unit
        of_what = "its unit" if not record.names or head.facets.years else f"the unit of '{record.indicator}'"
        raise UnitError(f"{self.name} does not state {of_what}, and it is never guessed. Add --unit {UNIT_CHOICES}.")

    def target(self, record: Estimate) -> TargetFigures:
        figures = self.figures(record)
        if record.is_count and "estimate" not in figures and "positive" in figures:
            figures["estimate"] = figures.pop("positive")
        if "estimate" not in figures:
            if "low" in figures or "high" in figures:
                raise InputError("there are bounds, but no one estimate that they belong to. Add it, or remove them.")
            return self._uncertainty.of_counts(record, figures)
        unit = self._unit(record, figures)
        divisor = 1 / (record.quantity.times or 1) if unit == COUNT else unit
        target = {
            role: float(f"{value / divisor:.12g}") for role, value in self._bounded(record, figures, unit).items()
        }
        if "low" not in target:
            return self._uncertainty.of_estimate(record, figures, target["estimate"], divisor)
        level = figures["level"].value if "level" in figures else record.quantity.level
        level = level / 100 if level and level > 1 else level
        return target | {"level": level} if level and level != 0.95 else target

    def _bounded(self, record: Estimate, figures: Figures, unit: int) -> TargetFigures:
        estimate, low, high = (figures.get(role) for role in _SCALED[:3])
        assert estimate is not None
        if any(number and number.above for number in (estimate, low, high)):
            if unit == COUNT or record.measure == "incidence":
                raise InputError(
                    "a figure is given only as above a limit, but this measure has no upper end. Correct it."
                )
            self.notes.add(
                "a figure such as >95 was read as halfway from that limit to 100%, and such an upper bound as 100%.",
                record.index,
            )
            high = ParsedNumber(unit, high.percent) if high and high.above else high
        if estimate.above:
            estimate, low, high = ParsedNumber((estimate.value + unit) / 2), low or estimate, ParsedNumber(unit)
        elif estimate.below:
            self.notes.add("a figure such as <0.1 was read as half that limit, with a lower bound of 0.", record.index)
            estimate, low, high = ParsedNumber(estimate.value / 2), ParsedNumber(0), high or estimate
        elif low and high and "high" in record.cells and low.percent != high.percent:
            raise InputError("only one of the bounds has a percent sign. Write both in the same way.")
        elif low and (low.below or low.value < 0):
            self.notes.add("a lower bound such as <0.1, or one below 0, was read as 0.", record.index)
            low = ParsedNumber(0)
        if (low is None) != (high is None):
            raise InputError(f"there is no {'upper' if low else 'lower'} bound. Give both bounds, or neither.")
        given = {role: n.value for role, n in zip(_SCALED, (estimate, low, high), strict=False) if n}
        for role, value in given.items():
            if unit == COUNT and value < 0:
                raise InputError(f"the {role} is {value:g}, but a number of people cannot be negative.")
            if unit != COUNT and not 0 <= value <= unit * (
                5 if record.measure == "incidence" and role == "high" else 1
            ):
                raise InputError(
                    f"the {role} is {value:g}, but as {unit_name(unit)} it must lie between 0 and {unit}. "
                    "Check the figure and its unit."
                )
        if low and high and not low.value <= estimate.value <= high.value:
            raise InputError(
                f"the estimate is {estimate.value:g} with bounds {low.value:g} to {high.value:g}, but "
                "low <= estimate <= high was expected. Correct the row, or leave it out."
            )
        return given


def _unit_shown(figures: Figures, stated: int | None) -> int | None:
    """The unit in which the estimate is the ratio of the row's counts, if that leaves no room for the stated one."""
    size = figures.get("person_years") or figures.get("tested")
    positive, estimate = figures.get("positive"), figures["estimate"]
    if not size or not positive or min(size.value, positive.value, estimate.value) <= 0 or estimate.below:
        return None
    implied = estimate.value * size.value / positive.value
    if stated and 1 / 5 < implied / stated < 5:
        return stated
    return next((unit for unit in _UNITS if 2 / 3 < implied / unit < 3 / 2), None)
