"""The figures in one row of a targets table: an estimate with bounds or with an error, or counts."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from ...core.errors import InputError
from ...models import Model
from ...priors.prior import Prior
from ..tables.figures import holds_figure
from .target import Target
from .target_bounds import exact_interval, with_spread
from .target_rows.cells import Given
from .target_rows.columns import BOUNDED, COUNTED, ERRORS, FIGURES, TargetRow
from .target_rows.errors import error_form, parameter_named
from .units import divided, model_unit

# No population has had a higher yearly HIV incidence, so a bare figure above it is in some other unit.
_HIGHEST_BARE_INCIDENCE = 0.2

_ROLES = (*FIGURES, "interval")


def read_figures(
    row: TargetRow, measure: str, kind: str, model: Model, settings: Mapping[str, Any], remarks: list[str]
) -> dict[str, Any]:
    """The fields of a Target that hold its figures. `remarks` gains what was assumed in reading them."""
    try:
        return _read(row, measure, kind, model, settings, remarks, with_later=True)
    except InputError:
        if settings.get("weight") != 0 or row.is_later("estimate") or not row.has("estimate"):
            raise
    # An estimate alone can be shown, whatever stands beside it.
    remarks.clear()
    return _read(row, measure, kind, model, settings, remarks, with_later=False)


def _read(
    row: TargetRow,
    measure: str,
    kind: str,
    model: Model,
    settings: Mapping[str, Any],
    remarks: list[str],
    with_later: bool,
) -> dict[str, Any]:
    given = Given(row)
    given.add([role for role in _ROLES if not row.is_later(role)])
    unread = [role for role in (*_ROLES, *ERRORS) if row.is_later(role) and row.has(role)]
    if with_later and not _is_complete(given, kind):
        given.add([role for role in unread if role in _ROLES])
        unread = [role for role in unread if role in ERRORS]
    elif "estimate" in unread and _lacks_only_an_estimate(given, settings):
        given.add(["estimate"])
        unread.remove("estimate")
    has_error = with_later and not _is_complete(given, kind) and (bool(unread) or "se" in given)
    if has_error:
        given.add(["se"])
    elif unread:
        remarks.append(f"is read without its {' and '.join(map(row.header, unread))}, since its other cells suffice.")
    for name, figure in given.figures.items():
        if figure.value < 0 and not (has_error and name == "estimate" and error_form(row) == "normal"):
            mend = " A quantity that may be negative takes an sd or se, and no bounds." if name in BOUNDED else ""
            raise InputError(f"{name} is {figure.value:g}, but cannot be negative.{mend}")
    bounded = given.in_model_units(kind, model.time_unit)
    if measure == "incidence" and kind == "rate" and model.time_unit == "year" and not given.unit(""):
        bare = [figure for column, figure in bounded.items() if not given.figures[column].percent]
        if max(bare, default=0) > _HIGHEST_BARE_INCIDENCE:
            raise InputError(
                f"an incidence of {max(bare):g} with no unit would be that many infections per person-year. "
                "Fill in unit: 'per 100 person-years' or 'per 1000', or 'per person-year' if that is meant."
            )
    counted = {name: given.figures[name].value for name in FIGURES if name in given and name not in BOUNDED}
    design_effect = settings.get("design_effect", 1.0)
    if counted and not ("low" in bounded and "high" in bounded):
        for name in ("positive", "events"):
            if counted.get(name, 0) % 1 and "estimate" not in bounded:
                remarks.append(
                    f"has {name} that is not a whole number, and is fitted as a count all the same. That suits a "
                    "weighted count. Give a measurement, or a figure in thousands, as an estimate with an error."
                )
        return _from_counts(counted, bounded.get("estimate"), kind, design_effect)
    if design_effect != 1:
        fitted_by = "error" if has_error else "bounds"
        if not row.is_later("design_effect"):
            raise InputError(
                f"design_effect divides a sample size, but this row is fitted by its {fitted_by}. Blank it."
            )
        remarks.append(f"is fitted by its {fitted_by}, so its {row.header('design_effect')} is not used.")
    if has_error:
        return _from_error(given, bounded, kind, model, remarks) | {"design_effect": 1.0}
    if counted:
        remarks.append("has both bounds and counts, and is fitted by its bounds.")
    figures = _from_bounds(given, bounded, kind, model.time_unit, settings.get("is_limit", False), remarks)
    if "level" in given:
        if row.has("level") and settings.get("level") != given.figures["level"].value:
            raise InputError(f"level is {row.text('level')}, but the interval says otherwise. Keep one of the two.")
        figures["level"] = given.figures["level"].value
    return figures | {"design_effect": 1.0}


def _is_complete(given: Given, kind: str) -> bool:
    is_limit = "estimate" in given and (given.figures["estimate"].below or given.figures["estimate"].above)
    has_size = "tested" in given or "person_years" in given
    is_counted = has_size and any(name in given for name in ("estimate", "positive", "events"))
    is_number = "events" in given and kind == "count"
    return ("low" in given and "high" in given) or is_limit or is_counted or is_number


def _lacks_only_an_estimate(given: Given, settings: Mapping[str, Any]) -> bool:
    """Bounds alone suffice for a window, or for a row that is only shown."""
    is_needed = not settings.get("is_limit") and settings.get("weight") != 0
    return is_needed and "low" in given and holds_figure(given.row.text("estimate"))


def _from_error(given: Given, bounded: dict[str, float], kind: str, model: Model, remarks: list[str]) -> dict[str, Any]:
    row, form = given.row, error_form(given.row)
    if "estimate" not in bounded or "low" in bounded or "high" in bounded:
        raise InputError(f"a {form} error needs an estimate, and no low or high.")
    if form == "lognormal" and bounded["estimate"] == 0:
        raise InputError("the estimate is 0, which a lognormal error cannot give. Use a normal error, or counts.")
    divisor = given.divisor("estimate", kind, model.time_unit)
    sd: float | str = parameter_named(row, "sd", model) if row.has("sd") else ""
    if sd and form == "normal" and divisor != 1:
        remarks.append(f"has the sd {sd}, which is in the model's unit ({model_unit(kind, model.time_unit)}).")
    if not sd and (sd := row.number("sd") or 0.0):
        if sd < 0 or (row.is_percent("sd") and (form == "lognormal" or divisor != 100)):
            scale = "the sd of the log" if form == "lognormal" else "in the estimate's unit"
            raise InputError(f"sd is '{row.text('sd')}', but must be a number above 0 ({scale}) or a parameter's name.")
        sd = divided(sd, divisor) if form == "normal" else sd
    is_plain = {"se": "se" in given and not given.figures["se"].percent}
    is_plain["sd"] = form == "normal" and isinstance(sd, float) and sd > 0 and not row.is_percent("sd")
    if given.figures["estimate"].percent and not given.unit("") and any(is_plain.values()):
        raise InputError("the estimate has a percent sign, and its error has none. Write both alike, or give the unit.")
    if not sd and not bounded.get("se"):
        raise InputError(f"a {form} error needs a size above 0: an se, or under sd a number or a parameter's name.")
    return {
        "form": form,
        "estimate": bounded["estimate"],
        "low": None,
        "high": None,
        "se": bounded.get("se", 0.0),
        "sd": sd,
    }


def _from_bounds(
    given: Given, bounded: dict[str, float], kind: str, time_unit: str, is_limit: bool, remarks: list[str]
) -> dict[str, Any]:
    estimate, low, high = _within_limits(given, bounded, kind, remarks)
    if low is None and high is None and estimate is not None:
        return {"form": "interval", "estimate": estimate, "low": None, "high": None}
    if low is None or high is None:
        raise InputError(
            "it needs estimate, low and high; or estimate and se; or positive and tested; or events and person_years."
        )
    if low > high:
        raise InputError(f"low ({given.text('low')}) is above high ({given.text('high')}). Swap or correct them.")
    if estimate is not None and not low <= estimate <= high:
        cells = [given.text(column) if column in given else "" for column in BOUNDED]
        raise InputError("the estimate ({}) is outside its interval, {} to {}. Correct one of them.".format(*cells))
    if high == 0 or (low == high and estimate is None):
        raise InputError("its interval has no width. Give bounds with more digits, or the counts behind them.")
    ceiling = 1.0 if kind == "proportion" else float("inf")
    if (estimate == low > 0 or estimate == high < ceiling) and not (is_limit and low < high):
        # A bound that rounds to its estimate may lie up to half the last digit away from it.
        scale = given.divisor("estimate", kind, time_unit)
        written = [Decimal(repr(figure)) * scale for figure in (estimate, low, high)]
        half_digit = _last_digit(written, estimate == ceiling) / scale / 2
        low = max(0.0, float(Decimal(repr(low)) - half_digit)) if low == estimate else low
        high = min(ceiling, float(Decimal(repr(high)) + half_digit)) if high == estimate else high
        remarks.append("has a bound equal to its estimate, taken as rounding and moved out by half the last digit.")
    if low == high:
        raise InputError("its interval has no width. Give bounds with more digits, or the counts behind them.")
    return {"form": "interval", "estimate": estimate, "low": low, "high": high}


def _within_limits(given: Given, bounded: dict[str, float], kind: str, remarks: list[str]) -> list[float | None]:
    """The estimate and its bounds, where one is only a limit: `<0.1` or `>95`."""
    estimate, low, high = (bounded.get(column) for column in BOUNDED)
    below, above = ({name for name in bounded if getattr(given.figures[name], side)} for side in ("below", "above"))
    if above - {"low"} and kind != "proportion":
        raise InputError("a figure above some limit has no upper end, unless it is a proportion. Give one.")
    if estimate is not None and "estimate" in below:
        estimate, low, high = estimate / 2, 0.0, estimate if high is None else high
        remarks.append(f"is '{given.text('estimate')}', read as half that limit, with a lower bound of 0.")
    elif "low" in below:
        low = 0.0
        remarks.append(f"has the lower bound '{given.text('low')}', read as 0.")
    if estimate is not None and "estimate" in above:
        estimate, low, high = (estimate + 1) / 2, estimate if low is None else low, 1.0
        remarks.append(f"is '{given.text('estimate')}', read as halfway from that limit to 100%, its upper bound.")
    elif "high" in above:
        high = 1.0
        remarks.append(f"has the upper bound '{given.text('high')}', read as 100%.")
    return [estimate, low, high]


def _last_digit(written: list[Decimal], is_whole_share: bool) -> Decimal:
    """The place to which an estimate and its bounds were rounded: the last in which any has a significant digit."""
    figures = [figure.normalize() for figure in written if figure]
    estimate, place = figures[0], min(int(figure.as_tuple().exponent) for figure in figures)
    if len(set(written)) == 1:
        # Nothing shows that 20 (20 to 20) was rounded to tens, so it is given two digits.
        place = min(place, max(estimate.adjusted() - 1, 0))
        if is_whole_share:
            place = min(place, 0 if estimate > 1 else -1)
    elif place >= 0:
        # Large figures keep a number of digits, not a place: 10,000 (9,500 to 10,000).
        place = estimate.adjusted() + 1 - max(len(figure.as_tuple().digits) for figure in figures)
    return Decimal(10) ** place


def _from_counts(given: dict[str, float], estimate: float | None, kind: str, design_effect: float) -> dict[str, Any]:
    form = "binomial" if kind == "proportion" else "poisson"
    count_column, size_column = COUNTED[form]
    if foreign := [column for column in given if column not in (*BOUNDED, *COUNTED[form])]:
        raise InputError(f"{' and '.join(foreign)} cannot give a {kind}. Use {count_column} and {size_column}.")
    if kind == "count" and size_column in given:
        raise InputError(f"this measure is a number, not a rate. Give {count_column} alone.")
    count, size = given.get(count_column), 1.0 if kind == "count" else given.get(size_column)
    if not size:
        raise InputError(f"{size_column} is {'0' if size == 0 else 'blank'}, but must be above 0.")
    if count is None:
        if estimate is None:
            raise InputError(f"it has {size_column} but no {count_column}. Give {count_column}, or an estimate.")
        count = round(estimate * size, 9)
    if form == "binomial" and count > size:
        raise InputError(f"positive ({count:g}) is above tested ({size:g}). Swap or correct them.")
    if estimate is not None and abs(estimate - count / size) > max(0.25 * estimate, 1 / size):
        raise InputError(f"the estimate ({estimate:g}) disagrees with the counts ({count / size:.3g}). Check the unit.")
    low, high = exact_interval(form, count / design_effect, size / design_effect)
    return {"form": form, "estimate": count / size, "low": low, "high": high, "count": count, "size": size}


def allowing_for_dispersion(target: Target, priors: Mapping[str, Prior]) -> Target:
    """Give a target the interval that it has at the prior median of its dispersion or its unknown sd."""
    if not target.spread:
        return target
    return with_spread(target, priors[target.spread].median if isinstance(target.spread, str) else target.spread)
