"""The uncertainty of an estimate that has no bounds. A sample size needs evidence that people were sampled."""

import re
from math import exp
from statistics import NormalDist

from ...core.errors import InputError
from ..tables.cells import label_text
from ..tables.figures import Figures
from .columns.layout import Layout
from .records import Estimate
from .selection import Selection
from .vocabulary import MODELLED, OF_A_SURVEY, POPULATION_SIZE, SAMPLED, TESTED_POSITIVE
from .wording import Notes, fold, quoted

type TargetFigures = dict[str, float]

Z = NormalDist().inv_cdf(0.975)
_COUNTED = {True: ("events", "person_years"), False: ("positive", "tested")}  # by whether it is a rate
# Few HIV surveys have tested more, so a larger "n" or "denominator" is likelier to be a population.
_LARGEST_LIKELY_SAMPLE = 50_000
# Any share has a denominator. Where no survey is named, only one too small for a region's people passes for a sample.
_LARGEST_UNVOUCHED_SAMPLE = 3_000


class Uncertainty:
    def __init__(self, layout: Layout, selection: Selection, notes: Notes) -> None:
        self.layout, self.selection, self.notes = layout, selection, notes
        self.flag_was_used = False
        self._credits = [column.position for column in layout.of_kind("source", "indicator", "other")]

    def of_estimate(self, record: Estimate, figures: Figures, estimate: float, unit: float) -> TargetFigures:
        """In order: a standard error, an effective sample size, counts, a sample size, and the user's flag."""
        is_rate, is_share = record.measure == "incidence", record.measure != "incidence" and not record.is_count
        values = {role: number.value for role, number in figures.items()}
        inside = estimate > 0 and (not is_share or estimate < 1)
        if values.get("se", 0) < 0:
            raise InputError(f"the standard error is {values['se']:g}, but it cannot be negative.")
        if values.get("se") and inside:
            self.notes.add("the 95% interval was worked out from the standard error.", record.index)
            return _interval(estimate, values["se"] / unit, is_share)
        roles = ["person_years"] if is_rate else ["effective", "tested"] if is_share else []
        role = next((role for role in roles if role in values and self._is_sample(record, role, values[role])), "")
        if role and role != "effective" and "positive" in values:
            counts = self._counts(figures, is_rate)
            decimals = len(f"{values['estimate']:.10f}".rstrip("0").partition(".")[2])
            if abs(values["positive"] / values[role] - estimate) * unit <= 0.51 * 10**-decimals:
                return counts
            self.notes.add(
                "the estimate is not the ratio of the counts, so it was kept as a weighted one.", record.index
            )
        target = {"estimate": estimate}
        if role:
            size = _positive(values, role)
            origin = f"'{record.cells[role][0].name}'" if role in record.cells else "the figure's cell"
            if role != "effective" and (effect := _design_effect(values)):
                target |= effect
            elif role == "tested":
                origin += ", as if of a simple random sample"
        elif inside and roles and not values.keys() & set(roles) and self._implies_sample(record, values, estimate):
            size, origin = round(values["positive"] / estimate), "the number positive and the estimate"
            target |= _design_effect(values)
        else:
            return self._by_flag(record, estimate, inside, is_share)
        return target | self._sized(record, estimate, size, origin)

    def of_counts(self, record: Estimate, figures: Figures) -> TargetFigures:
        """With no estimate. Counts of a whole population give only their ratio."""
        is_rate = record.measure == "incidence"
        role = _COUNTED[is_rate][1]
        if "positive" not in figures or role not in figures or self._is_sample(record, role, figures[role].value):
            return self._counts(figures, is_rate)
        estimate = float(f"{figures['positive'].value / _positive({role: figures[role].value}, role):.6g}")
        if not 0 <= estimate <= 1:
            raise InputError(f"the counts give {estimate:g}, but at most 1 was expected. Are the two swapped?")
        return self._by_flag(record, estimate, 0 < estimate < 1, not is_rate)

    def note_unused_flag(self) -> None:
        if not self.flag_was_used and (self.selection.sample_size or self.selection.relative_error):
            flag = "--sample-size" if self.selection.sample_size else "--relative-error"
            self.notes.add(f"{flag} had no effect: it is only for estimates that have no bounds or sample size.")

    def _by_flag(self, record: Estimate, estimate: float, inside: bool, is_share: bool) -> TargetFigures:
        if self.selection.sample_size and not record.is_count:
            self.flag_was_used = True
            return {"estimate": estimate} | self._sized(record, estimate, self.selection.sample_size, "--sample-size")
        if self.selection.relative_error and inside:
            self.flag_was_used = True
            self.notes.add("the 95% interval was worked out from --relative-error.", record.index)
            return _interval(estimate, estimate * self.selection.relative_error / Z, is_share)
        return {"estimate": estimate}

    def _sized(self, record: Estimate, estimate: float, size: float, origin: str) -> TargetFigures:
        self.notes.add(f"with no bounds, the uncertainty is that of the sample size in {origin}.", record.index)
        counts = (float(f"{estimate * size:.10g}"), float(f"{size:.10g}"))
        return dict(zip(_COUNTED[record.measure == "incidence"], counts, strict=True))

    def _is_sample(self, record: Estimate, role: str, size: float) -> bool:
        column = record.cells[role][0] if role in record.cells else record.block.head
        header = fold(column.header) if role in record.cells else ""
        if (header and column.how == "flag") or column.is_derived or re.search(SAMPLED, header):
            return True
        if self._is_modelled(record):
            why = "a model's denominator is no sample"
        elif re.search(POPULATION_SIZE, header):
            why = "it names a population"
        elif size > (limit := self._largest_sample(record, is_vague="denom" in header)):
            why = f"it is above {limit:,}, and nothing says that so many were tested"
        else:
            return True
        mend = f" If it is one, add --column {quoted(f'{column.key}={role}')}." if header else ""
        self.notes.add(f"'{column.name}' was not taken for a sample size, as {why}.{mend}", record.index)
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
        mend = f" If it does, add --column {quoted(column.key + '=positive')}." if column else ""
        self.notes.add(
            f"'{name}' gives no sample size, as nothing says that it counts people tested.{mend}", record.index
        )
        return False

    def _largest_sample(self, record: Estimate, is_vague: bool) -> int:
        names_surveys = any(re.search(OF_A_SURVEY, fold(column.header)) for column in self.layout.of_kind("source"))
        is_vouched_for = not is_vague or names_surveys or self._is_said(OF_A_SURVEY, record)
        return _LARGEST_LIKELY_SAMPLE if is_vouched_for else _LARGEST_UNVOUCHED_SAMPLE

    def _is_modelled(self, record: Estimate) -> bool:
        return bool(record.model) or self._is_said(MODELLED, record)

    def _is_said(self, pattern: str, record: Estimate) -> bool:
        row = self.layout.rows[record.index]
        texts = [record.block.head.header, record.source, *(label_text(row[position]) for position in self._credits)]
        return any(re.search(pattern, fold(text)) for text in (*texts, *self.layout.titles))

    def _counts(self, figures: Figures, is_rate: bool) -> TargetFigures:
        values = {role: number.value for role, number in figures.items()}
        cases, size = _COUNTED[is_rate]
        if "positive" not in values or size not in values:
            raise InputError(
                f"there is no estimate, so both '{cases}' and '{size}' were expected. Add what is missing."
            )
        count = figures["positive"]
        if count.below or count.percent or count.value < 0 or count.value % 1:
            raise InputError(f"'{cases}' is not a plain count: a whole number, 0 or more, was expected.")
        if not is_rate and count.value > values[size]:
            raise InputError(f"{count.value:g} are positive of only {values[size]:g} tested. Are the two swapped?")
        return {cases: count.value, size: _positive(values, size)} | _design_effect(values)


def _design_effect(values: dict[str, float]) -> TargetFigures:
    """DHS reports DEFT, the ratio of standard errors, whose square is the design effect."""
    if "design_effect" in values:
        return {"design_effect": _positive(values, "design_effect")}
    return {"design_effect": float(f"{_positive(values, 'deft') ** 2:.10g}")} if "deft" in values else {}


def _positive(values: dict[str, float], role: str) -> float:
    if (value := values.get(role, 1)) <= 0:
        raise InputError(f"'{role}' is {value:g}, but a number above 0 was expected.")
    return value


def _interval(estimate: float, error: float, is_share: bool) -> TargetFigures:
    """From a standard error: symmetric in a proportion's logit and in any other's log, so that it stays in range."""
    factor = exp(min(Z * error / (estimate * (1 - estimate if is_share else 1)), 20))
    if is_share:
        odds = estimate / (1 - estimate)
        low, high = odds / (odds + factor), odds * factor / (1 + odds * factor)
    else:
        low, high = estimate / factor, estimate * factor
    return {"estimate": estimate, "low": float(f"{low:.6g}"), "high": float(f"{high:.6g}")}
