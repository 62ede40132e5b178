"""An estimate's cells become a target's figures: a proportion, rate or number with an interval, or else counts.

A unit is never guessed, and a sample size needs evidence that people were sampled.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import exp
from statistics import NormalDist, median

from ...core.errors import InputError
from ...core.notices import Location, Notice, Notices, fault, note, warning
from ..tables.cells import (
    DecimalMark,
    Figures,
    ParsedNumber,
    Percent,
    decimal_mark,
    label_text,
    mark_of_count,
    numbers_typed,
    parse_figures,
)
from ..tables.headers import fold
from ..tables.units import COUNT, unit_asked, unit_name
from .blocks import ColumnGroup
from .estimates import Estimate, unit_restated
from .labels import describe
from .layout import Layout
from .publishers import UNAIDS, UNAIDS_LIMITS
from .selection import Selection
from .vocabulary import COUNTED, MODELLED, OF_A_SURVEY, POPULATION_SIZE, SAMPLED, TESTED_POSITIVE

_SCALED = ("estimate", "low", "high", "se")
_UNITS = (1, 100, 1000, 100_000)
_ROWS_SAMPLED = 300
_NO_RATE_IS_ABOVE = 10_000
_NO_SAMPLE_IS_ABOVE = 500_000
Z = NormalDist().inv_cdf(0.975)
_COUNT_COLUMNS = {True: ("events", "person_years"), False: ("positive", "tested")}  # by whether it is a rate
# Few HIV surveys have tested more, so a larger "n" or "denominator" is likelier to be a population.
_LARGEST_LIKELY_SAMPLE = 50_000
# Any share has a denominator. Where no survey is named, only one too small for a region's people passes for a sample.
_LARGEST_UNVOUCHED_SAMPLE = 3_000

type TargetFigures = dict[str, float]


class UnitError(InputError):
    """A fault of the whole file, not of one row."""


class Converter:
    """Converts the estimates chosen from one sheet. Making one settles which of them are numbers of people."""

    def __init__(self, layout: Layout, records: list[Estimate], selection: Selection, notes: Notices) -> None:
        self._layout = layout
        self._selection = selection
        self._notes = notes
        self._mark: DecimalMark = _file_mark(layout, records)
        self._unit_asked = unit_asked(selection.unit) if selection.unit else None
        self._uncertainty = _Uncertainty(layout, selection, notes)
        self._labels = [column.position for column in layout.of_kind("indicator", "unit")]
        self._largest: dict[str, float] = {}  # by measure, of the figures that have no unit
        self._limits: dict[object, set[float]] = {}
        self._unsigned_are_shares: dict[object, bool] = {}
        # The selection's unit is for the figures that state none. Among counts and shares, it is for its own kind.
        unstated = [record for record in records if not record.quantity.unit and not _has_percent_sign(record)]
        is_for_counts = self._unit_asked == COUNT
        suited = [record for record in unstated if (record.measure in COUNTED) == is_for_counts]
        self._given_unit = set(suited or unstated) if self._unit_asked else set()
        for record in records:
            unit = self._unit_of(record)
            record.is_count = unit == COUNT or (record.measure in COUNTED and not unit)
        if self._unit_asked != 1 and {"prevalence", "incidence"} <= {record.measure for record in self._given_unit}:
            notes.add(warning("surveillance.one_unit_for_two", unit=selection.unit))

    def target(self, record: Estimate) -> TargetFigures:
        """The record's figures, by their columns in `targets.csv`."""
        figures = _with_known_status(self._in_one_scale(record, self._parse(record)))
        if record.is_count and "estimate" not in figures and "positive" in figures:
            figures["estimate"] = figures.pop("positive")
        if "estimate" not in figures:
            if "low" in figures or "high" in figures:
                raise InputError(fault("surveillance.bounds_alone"))
            return self._uncertainty.of_counts(record, figures)
        unit = self._unit(record, figures)
        divisor = 1 / (record.quantity.times or 1) if unit == COUNT else unit
        given = self._estimate_and_bounds(record, figures, unit)
        _check_range(given, unit, record.measure)
        target = {role: float(f"{value / divisor:.12g}") for role, value in given.items()}
        if "low" not in target:
            return self._uncertainty.of_estimate(record, figures, target["estimate"], divisor)
        level = figures["level"].value if "level" in figures else record.quantity.level
        if level and level > 1:
            level /= 100
        if level and level != 0.95:
            target["level"] = level
        return target

    def check_scale(self, records: list[Estimate]) -> None:
        """Refuse or doubt a unit that other rows rule out: `<100` people in a small country is not 50%."""
        examples = {self._kind_of(record): record for record in records if "estimate" in record.cells}
        by_unit: dict[int | None, list[tuple[float, str]]] = {}
        alike: dict[tuple[str, int | None, tuple[str, ...]], list[tuple[Estimate, float]]] = {}
        for record in examples.values():
            unit = COUNT if record.is_count else self._unit_of(record)
            figures = [(number.value, text) for number, text in self._figures_like(record) if not number.percent]
            alike.setdefault((record.measure, unit, record.names), []).extend((record, value) for value, _ in figures)
            if not unit:
                self._largest[record.measure] = max([self._largest.get(record.measure, 0), *dict(figures)])
            if unit != COUNT:
                by_unit.setdefault(unit, []).extend(figures)
        for (_, unit, _), found in alike.items():
            if found:
                self._check_small(found[0][0], [value for _, value in found], unit)
        for unit, figures in by_unit.items():
            self._check_large(figures, unit, records)

    def note_unused_options(self) -> None:
        self._uncertainty.note_unused_option()
        if self._unit_asked and not self._given_unit:
            self._notes.add(note("surveillance.unit_unused"))

    def _parse(self, record: Estimate) -> Figures:
        found: Figures = {}
        printed: Figures = {}
        for role, (column, cell) in record.cells.items():
            mark = self._mark
            if not mark and record.is_count and not record.quantity.times:
                mark = mark_of_count(cell)
            try:
                if role == "display":
                    printed = parse_figures(cell, mark)
                else:
                    found = parse_figures(cell, mark, role, column.facets.bracket) | found
            except InputError as error:
                raise InputError(*(each.at(column=column.name) for each in error.notices)) from None
        # WHO's numeric columns hold 0.1 where the printed figure is <0.1.
        return printed | found | {role: number for role, number in printed.items() if number.below}

    def _unit_of(self, record: Estimate) -> int | None:
        return record.quantity.unit or (self._unit_asked if record in self._given_unit else None)

    def _in_one_scale(self, record: Estimate, figures: Figures) -> Figures:
        """The figures in percent, where some cells show a percent sign and the others plainly hold proportions."""
        unsigned = [role for role in _SCALED if role in figures and not figures[role].percent]
        if not unsigned or "estimate" not in figures or not any(number.percent for number in figures.values()):
            return figures
        scaled = figures | {
            role: figures[role]._replace(value=100 * figures[role].value, percent=True) for role in unsigned
        }
        return scaled if _is_coherent(scaled) and not _is_coherent(figures) else figures

    def _unit(self, record: Estimate, figures: Figures) -> int:
        """The unit that the row's counts or the column's percent signs show, or else the file's or the selection's."""
        head = record.block.head
        stated = record.quantity.unit or (COUNT if record.is_count and record not in self._given_unit else None)
        is_signed = any(figures[role].percent for role in _SCALED if role in figures)
        if is_signed:
            # A workbook may show a proportion as a percentage.
            is_format = stated == 1 and any(isinstance(cell, Percent) for _, cell in record.cells.values())
            if stated and stated != 100 and not is_format:
                raise InputError(fault("surveillance.percent_sign", unit=unit_name(stated)))
            stated = 100
        if stated and self._unit_asked not in (None, stated) and not self._given_unit:
            cause = fault(
                "surveillance.unit_contradicted",
                asked=self._selection.unit,
                indicator=record.indicator,
                unit=unit_name(stated),
                mend=None if is_signed else unit_restated(record.block, record.names, self._selection.unit or ""),
            )
            raise UnitError(cause.at(self._layout.sheet.location, column=head.name))

        unit = stated or self._unit_of(record)
        shown = None if record.is_count else _unit_shown(figures, unit)
        if shown and unit != shown and head.how != "flag":
            if unit:
                notice = warning("surveillance.unit_overruled", stated=unit_name(unit), unit=unit_name(shown))
            else:
                notice = note("surveillance.unit_from_counts", unit=unit_name(shown))
            self._notes.add(notice.at(self._row(record), column=head.name))
            return shown
        is_open = unit in (None, 100) and not (is_signed or shown or (head.how == "flag" and head.facets.unit))
        if is_open and self._is_unsigned_share(record):
            mend = unit_restated(record.block, record.names, "percent")
            self._notes.add(warning("surveillance.unsigned_shares", mend=mend).at(self._row(record), column=head.name))
            return 1
        if not unit:
            raise UnitError(self._ask_for_unit(record).at(self._layout.sheet.location))
        return unit

    def _is_unsigned_share(self, record: Estimate) -> bool:
        """Whether its column has percent signs, and its cells with none agree with those only as proportions."""
        # Under a header that says percent, a typed sign is only left out. A workbook's is a format.
        if record.quantity.unit and self._layout.sheet.delimiter:
            return False
        kind = self._kind_of(record)
        if kind not in self._unsigned_are_shares:
            numbers = [number for number, _ in self._figures_like(record) if number.value > 0]
            signed = [number.value for number in numbers if number.percent]
            unsigned = [number.value for number in numbers if not number.percent]
            is_mixed = bool(signed and unsigned)
            self._unsigned_are_shares[kind] = is_mixed and max(unsigned) <= 1 and median(signed) > 10 * median(unsigned)
        return self._unsigned_are_shares[kind]

    def _ask_for_unit(self, record: Estimate) -> Notice:
        """The fault of figures with no unit, with the units that their size allows."""
        largest = self._largest.get(record.measure, 0)
        if not record.measure and largest > 100:
            return fault("surveillance.may_be_counts", largest=largest, counted=COUNTED)
        indicator = record.indicator if record.names and not record.block.head.facets.years else None
        units = [unit_name(unit) for unit in _UNITS if unit >= min(largest, _UNITS[-1])]
        return fault("surveillance.needs_unit", indicator=indicator, units=units)

    def _estimate_and_bounds(self, record: Estimate, figures: Figures, unit: int) -> TargetFigures:
        """In the file's unit, with a number in place of each limit such as <0.1 or >95."""
        estimate = figures["estimate"]
        low = figures.get("low")
        high = figures.get("high")
        if any(number and number.above for number in (estimate, low, high)):
            if unit == COUNT or record.measure == "incidence":
                raise InputError(fault("surveillance.no_upper_end"))
            self._notes.add(note("surveillance.above_limit").at(self._row(record)))
            if high and high.above:
                high = ParsedNumber(unit, high.percent)
        if estimate.above:
            low = low or estimate
            high = ParsedNumber(unit)
            estimate = ParsedNumber((estimate.value + unit) / 2)
        elif estimate.below:
            floor = self._floor(record, estimate)
            if floor == 0:
                self._notes.add(note("surveillance.below_limit").at(self._row(record)))
            low = ParsedNumber(min(floor, self._floor(record, low)) if low else floor)
            high = high or estimate
            estimate = ParsedNumber((floor + estimate.value) / 2)
        elif low and high and "high" in record.cells and low.percent != high.percent:
            raise InputError(fault("surveillance.one_percent_sign"))
        elif low and (low.below or low.value < 0):
            low = ParsedNumber(self._floor(record, low))
            if low.value == 0:
                self._notes.add(note("surveillance.low_bound_zero").at(self._row(record)))
        if low and high:
            return {"estimate": estimate.value, "low": low.value, "high": high.value}
        if low or high:
            raise InputError(fault("surveillance.one_bound", has_low=low is not None))
        return {"estimate": estimate.value}

    def _floor(self, record: Estimate, number: ParsedNumber) -> float:
        """The least that a figure can be. A publisher who also writes `<200` means 200 or more by `<500`."""
        if not number.below:
            return max(number.value, 0)
        limits = self._limits_beside(record)
        floor = max((limit for limit in limits if limit < number.value), default=0)
        is_assumed = False
        may_be_of_unaids = record.model == UNAIDS or not record.source_is_stated
        if record.is_count and may_be_of_unaids and number.value in UNAIDS_LIMITS[1:]:
            usual = UNAIDS_LIMITS[UNAIDS_LIMITS.index(number.value) - 1]
            is_assumed = usual > floor and record.model != UNAIDS
            floor = max(floor, usual)
        if floor:
            notice = (warning if is_assumed else note)(
                "surveillance.bin", low=floor, high=number.value, is_assumed=is_assumed
            )
            self._notes.add(notice.at(self._row(record)))
        return floor

    def _limits_beside(self, record: Estimate) -> set[float]:
        """The limits, as in `<0.1`, that the record's source writes for its measure, whatever the place or year."""
        labels = self._labels + [column.position for column in self._layout.of_kind("source")]
        own = self._layout.rows[record.index]
        key = (_quantity_of(record.block), *(own[at] for at in labels))
        if key not in self._limits:
            blocks = [block for block in self._layout.blocks if _quantity_of(block) == key[0]]
            columns = [each for block in blocks for each in (*block.columns.values(), block.display) if each]
            rows = (row for row in self._layout.rows.values() if all(row[at] == own[at] for at in labels))
            self._limits[key] = set()
            for cell in {row[column.position] for row in rows for column in columns}:
                with suppress(InputError):  # reported with its row, if that was chosen
                    numbers = parse_figures(cell, self._mark).values()
                    self._limits[key].update(number.value for number in numbers if number.below)
        return self._limits[key]

    def _kind_of(self, record: Estimate) -> tuple[object, ...]:
        """What the figures of one column and one indicator have in common."""
        return record.block, *(self._layout.rows[record.index][at] for at in self._labels)

    def _figures_like(self, record: Estimate) -> Iterator[tuple[ParsedNumber, str]]:
        """The estimates in the record's column and of its indicator, whatever their place, each with its text."""
        own = self._layout.rows[record.index]
        head = record.block.head
        rows = (row for row in self._layout.rows.values() if all(row[at] == own[at] for at in self._labels))
        for row in islice(rows, _ROWS_SAMPLED):
            try:
                number = parse_figures(row[head.position], self._mark, bracket=head.facets.bracket).get("estimate")
            except InputError:
                continue  # reported with its row, if that was chosen
            if number:
                yield number, label_text(row[head.position])

    def _check_small(self, record: Estimate, values: list[float], unit: int | None) -> None:
        head = record.block.head
        if head.how == "flag" and head.facets.unit:
            return
        lines = (*self._layout.titles, *self._layout.footnotes) if unit == COUNT and not record.quantity.times else ()
        if line := next((line for line in lines if describe(line).times), None):
            multiple = "thousands" if describe(line).times == 1000 else "millions"
            mend = unit_restated(record.block, record.names, multiple)
            self._notes.add(warning("surveillance.may_be_multiples", line=line, mend=mend).at(column=head.name))
        if unit == COUNT and not record.quantity.times and max(values) <= 100:
            if not record.quantity.unit and self._unit_asked != COUNT and any(value % 1 for value in values):
                cause = fault("surveillance.shares_as_counts", indicator=record.indicator)
                raise InputError(cause.at(self._layout.sheet.location, column=head.name))
            self._notes.add(warning("surveillance.may_be_shares", indicator=record.indicator))
        # A publisher's percentages are known to be so, and counts settle the matter by themselves.
        is_vouched_for = record.model or self._layout.publisher.name or {"positive", "tested"} <= record.cells.keys()
        if unit == 100 and record.measure != "incidence" and 0 < max(values) <= 1 and not is_vouched_for:
            mend = unit_restated(record.block, record.names, "proportion")
            if not self._is_unsigned_share(record):
                self._notes.add(warning("surveillance.may_be_proportions", mend=mend).at(column=head.name))

    def _check_large(self, figures: list[tuple[float, str]], unit: int | None, records: list[Estimate]) -> None:
        over = [(value, text) for value, text in figures if value > (unit or _NO_RATE_IS_ABOVE)]
        # One such figure is a slip, which matters only if its row was chosen.
        if len(over) > 1 and len(over) >= len(figures) / 20:
            largest, text = max(over)
            named = {record.quantity.measure for record in records if record.measure not in COUNTED}
            are_counts = all(record.measure in COUNTED for record in records)
            cause = fault(
                "surveillance.too_large",
                largest=text,
                limit=unit,
                unit=unit_name(unit) if unit else None,
                look_like_counts=are_counts or (largest > 100 and not named.isdisjoint((None, *COUNTED))),
                counted=() if are_counts else named.intersection(COUNTED) or COUNTED,
                has_unit_option=bool(self._unit_asked),
                units=[unit_name(each) for each in _UNITS if each >= largest and self._given_unit],
            )
            raise InputError(cause.at(self._layout.sheet.location))

    def _row(self, record: Estimate) -> Location:
        return self._layout.sheet.where(record.index)


def _has_percent_sign(record: Estimate) -> bool:
    cells = (cell for role, (_, cell) in record.cells.items() if role in (*_SCALED, "interval"))
    return any(isinstance(cell, Percent) or re.search(r"\d ?%(?! ?[a-z])", fold(str(cell))) for cell in cells)


def _quantity_of(block: ColumnGroup) -> tuple[object, ...]:
    facets = block.head.facets
    return facets.measure, facets.unit, None if block.country else facets.rest


def _is_coherent(figures: Figures) -> bool:
    """Whether a percentage has bounds, or an error, that a survey could have."""
    values = {role: number.value for role, number in figures.items()}
    estimate = values["estimate"]
    if not values.get("low", 0) <= estimate <= values.get("high", 100) <= 100:
        return False
    if 0 < values.get("low", 0) < estimate / 50:
        return False
    return not values.get("se") or estimate * (100 - estimate) / values["se"] ** 2 < _NO_SAMPLE_IS_ABOVE


def _with_known_status(figures: Figures) -> Figures:
    """The counts, with the people whose status was known added to those who were tested."""
    positive, negative = (figures.get(role, ParsedNumber(0)) for role in ("known_positive", "known_negative"))
    if not (positive.value or negative.value) or not {"positive", "tested"} <= figures.keys():
        return figures
    for role, count in (("known positive", positive), ("known negative", negative)):
        if count.below or count.percent or count.value < 0 or count.value % 1:
            raise InputError(fault("surveillance.not_a_count", role=role))
    added = {"positive": positive.value, "tested": positive.value + negative.value}
    return {role: figures[role]._replace(value=figures[role].value + more) for role, more in added.items()} | {
        role: figures[role] for role in ("design_effect", "deft") if role in figures
    }


def _file_mark(layout: Layout, records: list[Estimate]) -> DecimalMark:
    """The decimal mark, from the chosen cells and from the top of every column of figures."""
    cells = {cell for record in records for _, cell in record.cells.values()}
    positions = [column.position for column in layout.of_kind("figure") if not column.facets.rest]
    cells.update(row[position] for row in islice(layout.rows.values(), 200) for position in positions)
    return decimal_mark((text for cell in cells for text in numbers_typed(cell)), layout.sheet.usual_mark)


def _unit_shown(figures: Figures, stated: int | None) -> int | None:
    """The unit in which the estimate is the ratio of the row's counts, if that leaves no room for the stated one."""
    size = figures.get("person_years") or figures.get("tested")
    positive = figures.get("positive")
    estimate = figures["estimate"]
    if not size or not positive or min(size.value, positive.value, estimate.value) <= 0 or estimate.below:
        return None
    implied = estimate.value * size.value / positive.value
    if stated and 1 / 5 < implied / stated < 5:
        return stated
    return next((unit for unit in _UNITS if 2 / 3 < implied / unit < 3 / 2), None)


def _check_range(given: TargetFigures, unit: int, measure: str) -> None:
    for role, value in given.items():
        if unit == COUNT and value < 0:
            raise InputError(fault("surveillance.negative_count", role=role, value=value))
        # A rate's upper bound, from a few person-years, may pass one infection in each.
        highest = 5 * unit if measure == "incidence" and role == "high" else unit
        if unit != COUNT and not 0 <= value <= highest:
            cause = fault("surveillance.out_of_range", role=role, value=value, unit=unit_name(unit), limit=unit)
            raise InputError(cause)
    if "low" in given and not given["low"] <= given["estimate"] <= given["high"]:
        raise InputError(fault("surveillance.bounds_out_of_order", **given))


class _Uncertainty:
    """Finds the uncertainty of an estimate that has no bounds."""

    def __init__(self, layout: Layout, selection: Selection, notes: Notices) -> None:
        self._layout = layout
        self._selection = selection
        self._notes = notes
        self._option_was_used = False
        self._credits = [column.position for column in layout.of_kind("source", "indicator", "other")]

    def of_estimate(self, record: Estimate, figures: Figures, estimate: float, unit: float) -> TargetFigures:
        """From the first there is of a standard error, an effective sample size, counts, a sample size or an option."""
        is_rate = record.measure == "incidence"
        is_share = not is_rate and not record.is_count
        values = {role: number.value for role, number in figures.items()}
        inside = estimate > 0 and (not is_share or estimate < 1)
        if values.get("se", 0) < 0:
            raise InputError(fault("surveillance.negative_error", value=values["se"]))
        if values.get("se") and inside:
            self._note(record, note("surveillance.interval_from_error"))
            return interval_from_error(estimate, values["se"] / unit, is_share)

        roles = ["person_years"] if is_rate else ["effective", "tested"] if is_share else []
        given = [role for role in roles if role in values]
        role = next((role for role in given if self._is_sample(record, role, values[role])), "")
        if role and role != "effective" and "positive" in values:
            counts = self._counts(figures, is_rate)
            decimals = len(f"{values['estimate']:.10f}".rstrip("0").partition(".")[2])
            if abs(values["positive"] / values[role] - estimate) * unit <= 0.51 * 10**-decimals:
                return counts
            self._note(record, note("surveillance.weighted_estimate"))
        if role:
            size = _positive(values, role)
            effect = {} if role == "effective" else _design_effect(values)
            column = record.cells[role][0].name if role in record.cells else None
            origin = "column" if column else "cell"
            is_simple = role == "tested" and not effect
            self._note(record, note("surveillance.from_sample_size", origin=origin, is_simple=is_simple), column)
            return _with_sample(estimate, size, is_rate) | effect
        if inside and roles and not given and self._implies_sample(record, values, estimate):
            effect = _design_effect(values)
            self._note(record, note("surveillance.from_sample_size", origin="positive", is_simple=False))
            return _with_sample(estimate, round(values["positive"] / estimate), is_rate) | effect
        return self._by_option(record, estimate, inside, is_share)

    def of_counts(self, record: Estimate, figures: Figures) -> TargetFigures:
        """The figures of a record with no estimate. Counts of a whole population give only their ratio."""
        is_rate = record.measure == "incidence"
        _, role = _COUNT_COLUMNS[is_rate]
        if "positive" not in figures or role not in figures or self._is_sample(record, role, figures[role].value):
            return self._counts(figures, is_rate)
        size = _positive({role: figures[role].value}, role)
        estimate = float(f"{figures['positive'].value / size:.6g}")
        if not 0 <= estimate <= 1:
            raise InputError(fault("surveillance.ratio_above_one", ratio=estimate))
        return self._by_option(record, estimate, inside=0 < estimate < 1, is_share=not is_rate)

    def note_unused_option(self) -> None:
        if not self._option_was_used and (self._selection.sample_size or self._selection.relative_error):
            argument = "sample_size" if self._selection.sample_size else "relative_error"
            self._notes.add(note("surveillance.uncertainty_unused", argument=argument))

    def _by_option(self, record: Estimate, estimate: float, inside: bool, is_share: bool) -> TargetFigures:
        if self._selection.sample_size and not record.is_count:
            self._option_was_used = True
            self._note(record, note("surveillance.from_sample_size", origin="option", is_simple=False))
            return _with_sample(estimate, self._selection.sample_size, is_rate=record.measure == "incidence")
        if self._selection.relative_error and inside:
            self._option_was_used = True
            self._note(record, note("surveillance.interval_from_option"))
            return interval_from_error(estimate, estimate * self._selection.relative_error / Z, is_share)
        return {"estimate": estimate}

    def _note(self, record: Estimate, notice: Notice, column: str | None = None) -> None:
        self._notes.add(notice.at(self._layout.sheet.where(record.index), column=column))

    def _is_sample(self, record: Estimate, role: str, size: float) -> bool:
        """Whether a denominator counts people who were sampled. A note says why one does not."""
        column = record.cells[role][0] if role in record.cells else record.block.head
        header = fold(column.header) if role in record.cells else ""
        if (header and column.how == "flag") or column.is_derived or re.search(SAMPLED, header):
            return True
        limit = None
        if self._is_modelled(record):
            reason = "modelled"
        elif re.search(POPULATION_SIZE, header):
            reason = "population"
        elif size > (limit := self._largest_sample(record, is_vague="denom" in header)):
            reason = "large"
        else:
            return True
        settings = [column.setting(role)] if header else []
        self._note(
            record, note("surveillance.not_a_sample", reason=reason, limit=limit, settings=settings), column.name
        )
        return False

    def _implies_sample(self, record: Estimate, values: dict[str, float], estimate: float) -> bool:
        """Whether the number positive is of people who were tested, as "cases" and "infections" need not be."""
        if not values.get("positive"):
            return False
        column = record.cells.get("positive", (None,))[0]
        if column and column.how == "flag":
            return True
        is_of_tests = not column or re.search(TESTED_POSITIVE, fold(column.header))
        is_small = values["positive"] / estimate <= self._largest_sample(record, is_vague=bool(column))
        if is_of_tests and is_small and not self._is_modelled(record):
            return True
        name = (column or record.block.head).name
        settings = [column.setting("positive")] if column else []
        self._note(record, note("surveillance.positives_not_sampled", settings=settings), name)
        return False

    def _largest_sample(self, record: Estimate, is_vague: bool) -> int:
        names_surveys = any(re.search(OF_A_SURVEY, fold(column.header)) for column in self._layout.of_kind("source"))
        is_vouched_for = not is_vague or names_surveys or self._is_said(OF_A_SURVEY, record)
        return _LARGEST_LIKELY_SAMPLE if is_vouched_for else _LARGEST_UNVOUCHED_SAMPLE

    def _is_modelled(self, record: Estimate) -> bool:
        return bool(record.model) or self._is_said(MODELLED, record)

    def _is_said(self, pattern: str, record: Estimate) -> bool:
        """Whether the record's header, its row's labels or a title matches the pattern."""
        row = self._layout.rows[record.index]
        texts = [record.block.head.header, record.source, *(label_text(row[position]) for position in self._credits)]
        return any(re.search(pattern, fold(text)) for text in (*texts, *self._layout.titles))

    def _counts(self, figures: Figures, is_rate: bool) -> TargetFigures:
        values = {role: number.value for role, number in figures.items()}
        cases, size = _COUNT_COLUMNS[is_rate]
        if "positive" not in values or size not in values:
            raise InputError(fault("surveillance.count_missing", cases=cases, size=size))
        count = figures["positive"]
        if count.below or count.percent or count.value < 0 or count.value % 1:
            raise InputError(fault("surveillance.not_a_count", role=cases))
        if not is_rate and count.value > values[size]:
            raise InputError(fault("surveillance.more_than_tested", positive=count.value, tested=values[size]))
        return {cases: count.value, size: _positive(values, size)} | _design_effect(values)


def _with_sample(estimate: float, size: float, is_rate: bool) -> TargetFigures:
    """The estimate, with the counts that a sample of this size would have given."""
    cases, denominator = _COUNT_COLUMNS[is_rate]
    return {"estimate": estimate, cases: float(f"{estimate * size:.10g}"), denominator: float(f"{size:.10g}")}


def _design_effect(values: dict[str, float]) -> TargetFigures:
    """The design effect, if there is one. DHS reports DEFT, the ratio of standard errors, which is its root."""
    if "design_effect" in values:
        return {"design_effect": _positive(values, "design_effect")}
    return {"design_effect": float(f"{_positive(values, 'deft') ** 2:.10g}")} if "deft" in values else {}


def _positive(values: dict[str, float], role: str) -> float:
    if (value := values.get(role, 1)) <= 0:
        raise InputError(fault("surveillance.not_above_zero", role=role, value=value))
    return value


def interval_from_error(estimate: float, error: float, is_share: bool) -> TargetFigures:
    """A standard error's 95% interval. It is symmetric in a share's logit and any other's log, to stay in range."""
    factor = exp(min(Z * error / (estimate * (1 - estimate if is_share else 1)), 20))
    if is_share:
        odds = estimate / (1 - estimate)
        low = odds / (odds + factor)
        high = odds * factor / (1 + odds * factor)
    else:
        low = estimate / factor
        high = estimate * factor
    return {"estimate": estimate, "low": float(f"{low:.6g}"), "high": float(f"{high:.6g}")}
