"""The figures in one row of targets: an estimate with bounds, an estimate with an error, or counts."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note, warning
from ...models import Model
from ...models.parameters import entries_of
from ...priors.arithmetic import Formula, PriorError, parse_arithmetic
from ..tables.cells import ParsedNumber, holds_figure
from ..tables.units import divided, model_unit, unit_divisor
from .study_parameters import as_name
from .target import ERROR_FORMS, exact_interval, is_arithmetic
from .target_columns import BOUNDED, COUNTED, ERRORS, FIGURES, TargetRow

# No population has had a higher yearly HIV incidence, so a bare figure above it is in some other unit.
_HIGHEST_BARE_INCIDENCE = 0.2
# A standard error that is wider than its counts' by more than this, in variance, is not just rounded.
_MOST_HIDDEN_DESIGN_EFFECT = 1.5

_ROLES = (*FIGURES, "interval")
_MEASURED = (*BOUNDED, "se")
_ERROR_FORMS = {form: form for form in ERROR_FORMS} | {"gaussian": "normal", "log_normal": "lognormal"}


def read_figures(
    row: TargetRow, measure: str, kind: str, model: Model, settings: Mapping[str, Any], remarks: list[Notice]
) -> dict[str, Any]:
    """The fields of a Target that hold its figures. `remarks` gains what was assumed in reading them.

    `kind` is the measure's, and `settings` holds the fields that have been read so far, such as the weight.
    """
    reader = _FigureReader(row, measure, kind, model, settings)
    try:
        figures = reader.read(with_later_columns=True)
    except InputError:
        if settings.get("weight") != 0 or row.is_later("estimate") or not row.has("estimate"):
            raise
        # An estimate alone can be shown, whatever stands beside it.
        reader = _FigureReader(row, measure, kind, model, settings)
        figures = reader.read(with_later_columns=False)
    remarks += reader.remarks
    return figures


class PrintedFigures(NamedTuple):
    """An estimate and its bounds as a publisher printed them, in the model's units.

    The estimate stands for anything from `least` to `most`, by its rounding or because it `is_limit`, as `<0.1` is.
    """

    estimate: float
    low: float | None
    high: float | None
    least: float
    most: float
    is_limit: bool


def printed_figures(row: TargetRow, measure: str, kind: str, model: Model) -> PrintedFigures:
    """A row's estimate and bounds, checked as a target's are, but with no bound moved for its rounding."""
    return _FigureReader(row, measure, kind, model, {}).as_printed()


def error_form(row: TargetRow) -> str:
    """Which of the `ERROR_FORMS` the row's error has."""
    if not row.has("error"):
        return "normal"
    name = as_name(row.text("error"))
    if name not in _ERROR_FORMS:
        raise InputError(fault("targets.unknown_error", text=row.text("error")).at(column=row.header("error")))
    return _ERROR_FORMS[name]


def parameter_named(row: TargetRow, column: str, model: Model) -> str:
    """The parameter that a cell names, as the model spells it. Blank if the cell holds no name."""
    name = as_name(row.text(column).replace(", ", ","))
    if name in ("na", "nan") or not re.fullmatch(r"[^\W\d]\w*(\[.+\])?", name):
        return ""
    return _as_model_spells(name, model)


def unknown_sd(row: TargetRow, model: Model) -> str:
    """The parameter that a row's `sd` names, or its arithmetic on parameters. Blank if it has neither."""
    text = row.text("sd")
    if not row.has("sd") or not is_arithmetic(text) or not re.search(r"[^\W\d]", text):
        return parameter_named(row, "sd", model)
    try:
        term = parse_arithmetic(text)
    except PriorError as error:
        raise InputError(*(each.at(column=row.header("sd")) for each in error.notices)) from None
    return str(term.renamed(lambda name: _as_model_spells(name, model))) if isinstance(term, Formula) else ""


def _as_model_spells(name: str, model: Model) -> str:
    return next((known for known in entries_of(model.parameters) if as_name(known) == as_name(name)), as_name(name))


class _FigureReader:
    """Decides which of a row's cells it is fitted by, and reads those."""

    def __init__(self, row: TargetRow, measure: str, kind: str, model: Model, settings: Mapping[str, Any]) -> None:
        self.row = row
        self.measure = measure
        self.kind = kind
        self.model = model
        self.settings = settings
        self.cells = _Cells(row, kind, model.time_unit)
        self.remarks: list[Notice] = []

    def read(self, with_later_columns: bool) -> dict[str, Any]:
        row = self.row
        cells = self.cells
        has_error = self._choose_cells(with_later_columns)
        if self.kind == "real":
            self._check_suits_either_sign(has_error)
        self._check_signs(has_error)
        values = cells.in_model_units()
        self._check_incidence_has_a_unit(values)

        counts = {name: cells.figures[name].value for name in FIGURES if name in cells and name not in BOUNDED}
        design_effect = self.settings.get("design_effect", 1.0)
        if counts and not ("low" in values and "high" in values):
            return self._from_counts(counts, values.get("estimate"), design_effect)
        if design_effect != 1:
            if not row.is_later("design_effect"):
                raise cells.error(fault("targets.design_effect_without_counts", has_error=has_error), "design_effect")
            header = row.header("design_effect")
            self.remarks.append(note("targets.design_effect_unused", has_error=has_error, header=header))
        if has_error:
            return self._from_error(values) | {"design_effect": 1.0}

        if counts:
            self.remarks.append(note("targets.counts_unused"))
        figures = self._from_bounds(values)
        if "level" in cells:
            level = cells.figures["level"].value
            if row.has("level") and self.settings.get("level") != level:
                raise cells.error(fault("targets.levels_disagree", text=row.text("level")), "level")
            figures["level"] = level
        return figures | {"design_effect": 1.0}

    def as_printed(self) -> PrintedFigures:
        cells = self.cells
        cells.add([*BOUNDED, "interval"])
        if "estimate" not in cells:
            raise cells.error(fault("official.no_estimate"), "estimate")
        self._check_signs(has_error=False)
        values = cells.in_model_units()
        self._check_incidence_has_a_unit(values)
        if any(values.values()):  # Before an epidemic, a model's estimate and its bounds are all 0.
            self._from_bounds(values)
        _, low, high = self._within_limits(values)
        estimate = values["estimate"]
        figure = cells.figures["estimate"]
        if figure.below or figure.above:
            least, most = (0.0, estimate) if figure.below else (estimate, 1.0)
            return PrintedFigures(estimate, low, high, least, most, is_limit=True)
        given = [cells.figures[name] for name in BOUNDED if name in cells]
        written = [Decimal(repr(each.value)) for each in given if not (each.below or each.above)]
        half = float(_last_digit(written, is_whole_share=False)) / cells.divisor("estimate") / 2 if estimate else 0.0
        return PrintedFigures(estimate, low, high, estimate - half, estimate + half, is_limit=False)

    def _choose_cells(self, with_later_columns: bool) -> bool:
        """Read the columns of format 1, and later ones only where those do not suffice. True if it takes an error."""
        row = self.row
        cells = self.cells
        cells.add([role for role in _ROLES if not row.is_later(role)])
        unread = [role for role in (*_ROLES, *ERRORS) if row.is_later(role) and row.has(role)]
        if with_later_columns and not cells.suffice():
            cells.add([role for role in unread if role in _ROLES])
            unread = [role for role in unread if role in ERRORS]
        elif "estimate" in unread and self._lacks_only_an_estimate():
            cells.add(["estimate"])
            unread.remove("estimate")

        states_error = bool(unread) or "se" in cells
        if with_later_columns and states_error and not cells.suffice():
            cells.add(["se"])
            return True
        if with_later_columns and self.settings.get("weight") != 0:
            self._check_errors_unread(unread)
        if unread:
            self.remarks.append(note("targets.cells_unread", headers=map(row.header, unread)))
        return False

    def _check_errors_unread(self, unread: Sequence[str]) -> None:
        """An error beside counts or bounds is passed over only where it says again what they say."""
        row = self.row
        cells = self.cells
        if "sd" in unread and (unknown_sd(row, self.model) or as_name(row.text("error")) in _ERROR_FORMS):
            raise cells.error(fault("targets.sd_beside_other_figures", has_bounds="low" in cells), "sd")
        is_of_counts = "tested" in cells and "low" not in cells and not row.has("design_effect")
        if "se" not in unread or not is_of_counts or not holds_figure(row.text("se")):
            return
        with suppress(InputError, KeyError, ZeroDivisionError):
            size = cells.figures["tested"].value
            share = (
                cells.figures["positive"].value / size if "positive" in cells else cells.in_model_units()["estimate"]
            )
            other = _Cells(row, self.kind, self.model.time_unit)
            other.add(["estimate", "se"])
            design_effect = other.in_model_units()["se"] ** 2 * size / (share * (1 - share))
            if design_effect > _MOST_HIDDEN_DESIGN_EFFECT:
                self.remarks.append(warning("targets.se_wider_than_counts", header=row.header("se")))

    def _lacks_only_an_estimate(self) -> bool:
        # Bounds alone suffice for a window, or for a row that is only shown.
        is_needed = not self.settings.get("is_limit") and self.settings.get("weight") != 0
        return is_needed and "low" in self.cells and holds_figure(self.row.text("estimate"))

    def _check_suits_either_sign(self, has_error: bool) -> None:
        """Refuse counts, a lognormal error and a limit such as `<0.1`, which all take a quantity to be positive."""
        for name, figure in self.cells.figures.items():
            if (name in FIGURES and name not in BOUNDED) or figure.below or figure.above:
                raise self.cells.error(fault("likelihood.not_for_real"), name)
        if has_error and error_form(self.row) == "lognormal":
            raise self.cells.error(fault("likelihood.not_for_real"), "error")

    def _check_signs(self, has_error: bool) -> None:
        for name, figure in self.cells.figures.items():
            if figure.value >= 0 or (self.kind == "real" and name in BOUNDED):
                continue
            if not (has_error and name == "estimate" and error_form(self.row) == "normal"):
                negative = fault("targets.negative_figure", role=name, value=figure.value, is_bounded=name in BOUNDED)
                raise self.cells.error(negative, name)

    def _check_incidence_has_a_unit(self, values: Mapping[str, float]) -> None:
        is_yearly_incidence = self.measure == "incidence" and self.kind == "rate" and self.model.time_unit == "year"
        if not is_yearly_incidence or self.cells.unit():
            return
        highest = max((value for name, value in values.items() if not self.cells.figures[name].percent), default=0)
        if highest > _HIGHEST_BARE_INCIDENCE:
            raise self.cells.error(fault("targets.incidence_without_unit", value=highest), "unit")

    def _from_counts(self, counts: Mapping[str, float], estimate: float | None, design_effect: float) -> dict[str, Any]:
        cells = self.cells
        for name in ("positive", "events"):
            if counts.get(name, 0) % 1 and estimate is None:
                self.remarks.append(note("targets.count_not_whole", role=name))
        form = "binomial" if self.kind == "proportion" else "poisson"
        count_role, size_role = COUNTED[form]
        if foreign := [role for role in counts if role not in COUNTED[form]]:
            wrong = fault("targets.wrong_counts", given=foreign, kind=self.kind, needed=COUNTED[form])
            raise cells.error(wrong, foreign[0])
        if self.kind == "count" and size_role in counts:
            raise cells.error(fault("targets.count_with_size", role=count_role), size_role)

        count = counts.get(count_role)
        size = 1.0 if self.kind == "count" else counts.get(size_role)
        if not size:
            raise cells.error(fault("targets.no_size", role=size_role, size=size), size_role)
        if count is None:
            if estimate is None:
                raise cells.error(fault("targets.no_count", role=count_role, size_role=size_role), count_role)
            count = round(estimate * size, 9)
        if form == "binomial" and count > size:
            raise cells.error(fault("targets.positive_above_tested", count=count, size=size), count_role)
        ratio = count / size
        if estimate is not None:
            self._check_estimate_is_of_counts(estimate, ratio, size)
        low, high = exact_interval(form, count / design_effect, size / design_effect)
        return {"form": form, "estimate": ratio, "low": low, "high": high, "count": count, "size": size}

    def _check_estimate_is_of_counts(self, estimate: float, ratio: float, size: float) -> None:
        """The counts are fitted. An estimate that is far off is refused, and one that may be weighted is warned of."""
        gap = abs(estimate - ratio)
        if gap > max(0.25 * estimate, 1 / size):
            raise self.cells.error(fault("targets.estimate_unlike_counts", estimate=estimate, ratio=ratio), "estimate")
        if gap > 1 / size and self.settings.get("weight") != 0:
            written = Decimal(repr(self.cells.figures["estimate"].value))
            last_digit = float(_last_digit([written], is_whole_share=False)) / self.cells.divisor("estimate")
            if gap > last_digit:
                self.remarks.append(warning("targets.estimate_beside_counts"))

    def _from_error(self, values: Mapping[str, float]) -> dict[str, Any]:
        cells = self.cells
        form = error_form(self.row)
        if "estimate" not in values or "low" in values or "high" in values:
            raise cells.error(fault("targets.error_needs_estimate", form=form), "estimate")
        if form == "lognormal" and values["estimate"] == 0:
            raise cells.error(fault("targets.lognormal_zero"), "estimate")
        if form == "probit" and not (self.kind == "proportion" and 0 < values["estimate"] < 1):
            raise cells.error(fault("targets.probit_needs_share"), "error")
        sd = self._sd(form)
        has_plain_se = "se" in cells and not cells.figures["se"].percent
        has_plain_sd = form == "normal" and isinstance(sd, float) and sd > 0 and not self.row.is_percent("sd")
        if cells.figures["estimate"].percent and not cells.unit() and (has_plain_se or has_plain_sd):
            raise cells.error(fault("targets.error_without_percent"), "se" if has_plain_se else "sd")
        se = values.get("se", 0.0)
        if not sd and not se:
            raise cells.error(fault("targets.error_needs_size", form=form), "sd")
        return {"form": form, "estimate": values["estimate"], "low": None, "high": None, "se": se, "sd": sd}

    def _sd(self, form: str) -> float | str:
        """A name, arithmetic or a number: in the model's unit, or on the error's scale. 0 if the row has none."""
        row = self.row
        divisor = self.cells.divisor("estimate")
        if row.has("sd") and (name := unknown_sd(row, self.model)):
            if form == "normal" and divisor != 1:
                unit = model_unit(self.kind, self.model.time_unit)
                self.remarks.append(note("targets.sd_in_model_unit", name=name, unit=unit))
            return name
        sd = row.number("sd")
        if not sd:
            return 0.0
        if sd < 0 or (row.is_percent("sd") and (form != "normal" or divisor != 100)):
            raise self.cells.error(fault("targets.bad_sd", text=row.text("sd"), form=form), "sd")
        return divided(sd, divisor) if form == "normal" else sd

    def _from_bounds(self, values: Mapping[str, float]) -> dict[str, Any]:
        cells = self.cells
        estimate, low, high = self._within_limits(values)
        if low is None and high is None and estimate is not None:
            return {"form": "interval", "estimate": estimate, "low": None, "high": None}
        if low is None or high is None:
            raise InputError(fault("targets.too_few_figures"))
        if low > high:
            raise cells.error(fault("targets.low_above_high", low=cells.text("low"), high=cells.text("high")), "low")
        if estimate is not None and not low <= estimate <= high:
            texts = {name: cells.text(name) for name in BOUNDED}
            raise cells.error(fault("targets.estimate_outside_interval", **texts), "estimate")
        if high == 0 <= low:
            raise cells.error(fault("targets.no_width"), "high")

        is_window = self.settings.get("is_limit", False) and low < high
        if estimate is not None and not is_window and self.kind != "real":
            low, high = self._allow_for_rounding(estimate, low, high)
        if low == high:
            raise cells.error(fault("targets.no_width"), "high")
        return {"form": "interval", "estimate": estimate, "low": low, "high": high}

    def _within_limits(self, values: Mapping[str, float]) -> tuple[float | None, float | None, float | None]:
        """The estimate and its bounds, where one may be only a limit: `<0.1` or `>95`."""
        cells = self.cells
        estimate, low, high = map(values.get, BOUNDED)
        below = {name for name in values if cells.figures[name].below}
        above = {name for name in values if cells.figures[name].above}
        if (endless := above - {"low"}) and self.kind != "proportion":
            raise cells.error(fault("targets.no_upper_end"), min(endless))

        if estimate is not None and "estimate" in below:
            low = 0.0
            high = estimate if high is None else high
            estimate = estimate / 2
            self.remarks.append(note("targets.estimate_below_limit", text=cells.text("estimate")))
        elif "low" in below:
            low = 0.0
            self.remarks.append(note("targets.low_below_limit", text=cells.text("low")))

        if estimate is not None and "estimate" in above:
            low = estimate if low is None else low
            high = 1.0
            estimate = (estimate + 1) / 2
            self.remarks.append(note("targets.estimate_above_limit", text=cells.text("estimate")))
        elif "high" in above:
            high = 1.0
            self.remarks.append(note("targets.high_above_limit", text=cells.text("high")))
        return estimate, low, high

    def _allow_for_rounding(self, estimate: float, low: float, high: float) -> tuple[float, float]:
        """The bounds. One that rounds to its estimate may lie up to half the last digit away from it."""
        ceiling = 1.0 if self.kind == "proportion" else float("inf")
        if not (estimate == low > 0 or estimate == high < ceiling):
            return low, high
        scale = self.cells.divisor("estimate")
        written = [Decimal(repr(figure)) * scale for figure in (estimate, low, high)]
        half_digit = _last_digit(written, is_whole_share=estimate == ceiling) / scale / 2
        if low == estimate:
            low = max(0.0, float(Decimal(repr(low)) - half_digit))
        if high == estimate:
            high = min(ceiling, float(Decimal(repr(high)) + half_digit))
        self.remarks.append(note("targets.bound_moved_out"))
        return low, high


def _last_digit(written: Sequence[Decimal], is_whole_share: bool) -> Decimal:
    """The place to which an estimate and its bounds were rounded: the last in which any has a significant digit."""
    figures = [figure.normalize() for figure in written if figure]
    estimate = figures[0]
    place = min(int(figure.as_tuple().exponent) for figure in figures)
    if len(set(written)) == 1:
        # Nothing shows that 20 (20 to 20) was rounded to tens, so it is given two digits.
        place = min(place, max(estimate.adjusted() - 1, 0))
        if is_whole_share:
            place = min(place, 0 if estimate > 1 else -1)
    elif place >= 0:
        # Large figures keep a number of digits, not a place: 10,000 (9,500 to 10,000).
        place = estimate.adjusted() + 1 - max(len(figure.as_tuple().digits) for figure in figures)
    return Decimal(10) ** place


@dataclass
class _Cells:
    """The figures that a row's cells give, as they are written. One cell may give several: `58% (53-64)`.

    `figures` are by name, such as `low`, and `roles` says which column gave each. `kind` is the measure's.
    """

    row: TargetRow
    kind: str
    time_unit: str
    figures: dict[str, ParsedNumber] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.figures

    def error(self, notice: Notice, name: str) -> InputError:
        """The error for a fault in the column that gave this figure, or that should have."""
        return InputError(notice.at(column=self.row.header(self.roles.get(name, name))))

    def add(self, roles: Sequence[str]) -> None:
        """Read the cells of these columns."""
        faults = Faults()
        for role in roles:
            with faults.caught(column=self.row.header(role)):
                self._add(role)
        faults.raise_any()

    def _add(self, role: str) -> None:
        header = self.row.header(role)
        text = self.row.text(role)
        figures = self.row.figures(role)
        if figures and (level := self.row.columns[role].level):
            figures.setdefault("level", ParsedNumber(level))
        # One percent sign serves an estimate and its bounds: 58% (53-64).
        is_percent = any(figures[name].percent for name in _MEASURED if name in figures)
        for name, figure in figures.items():
            is_count = name in FIGURES and name not in BOUNDED
            if is_count and (figure.percent or figure.below or figure.above):
                raise InputError(fault("targets.not_a_plain_count", header=header, text=text))
            if name in self and self.figures[name].value != figure.value:
                other = self.row.header(self.roles[name])
                raise InputError(fault("targets.two_figures", header=header, text=text, other=other, role=name))
            self.figures.setdefault(name, figure._replace(percent=is_percent) if name in _MEASURED else figure)
            self.roles.setdefault(name, role)

    def suffice(self) -> bool:
        """Whether the figures so far give a target its uncertainty."""
        has_bounds = "low" in self and "high" in self
        is_limit = "estimate" in self and (self.figures["estimate"].below or self.figures["estimate"].above)
        has_size = "tested" in self or "person_years" in self
        is_counted = has_size and any(name in self for name in ("estimate", "positive", "events"))
        is_number = "events" in self and self.kind == "count"
        return has_bounds or is_limit or is_counted or is_number

    def text(self, name: str) -> str:
        """The figure's cell, or the figure alone if it shares one. Blank if no cell gave it."""
        if name not in self:
            return ""
        role = self.roles[name]
        if list(self.roles.values()).count(role) == 1:
            return self.row.text(role)
        figure = self.figures[name]
        sign = "<" if figure.below else ">" if figure.above else ""
        return f"{sign}{figure.value:g}"

    def unit(self, name: str = "") -> str:
        """The row's unit, or else what the header of this figure, or of the estimate or its bounds, states."""
        stated = (self.row.columns[self.roles[each]].unit for each in (name, *BOUNDED) if each in self)
        return self.row.text("unit") or next(filter(None, stated), "")

    def divisor(self, name: str) -> int:
        """What the figure is divided by, to be in the model's unit."""
        unit = self.unit(name)
        divisor = self._divisor_of(unit)
        column = self.row.columns[self.roles[name]]
        if column.unit and not self.unit():
            raise self.error(fault("targets.unit_of_part", header=column.header), name)
        is_percent = self.figures[name].percent
        is_unlike_header = bool(column.unit) and self._divisor_of(column.unit) != divisor
        if is_unlike_header or (is_percent and unit and divisor != 100):
            text = self.row.text(self.roles[name])
            raise self.error(fault("targets.units_disagree", header=column.header, text=text, unit=unit), name)
        return 100 if is_percent else divisor

    def _divisor_of(self, unit: str) -> int:
        try:
            return unit_divisor(unit, self.kind, self.time_unit)
        except InputError as error:
            raise InputError(*(each.at(column=self.row.header("unit")) for each in error.notices)) from None

    def in_model_units(self) -> dict[str, float]:
        """The estimate, its bounds and its standard error, as far as they are given."""
        divisor = self._divisor_of(self.unit())
        values = {name: divided(self.figures[name].value, self.divisor(name)) for name in _MEASURED if name in self}
        over = {name: self.figures[name].value for name, value in values.items() if value > 1}
        if self.kind == "proportion" and over:
            above_one = fault("targets.proportion_above_one", cells=over, may_be_percent=divisor == 1)
            raise self.error(above_one, next(iter(over)))
        return values
