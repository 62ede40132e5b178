"""The cells that say how a survey errs: each a number, or the name of a parameter."""

import re
import unicodedata
from typing import Any

from ....core.errors import Faults, InputError
from ....models import Model
from ....models.vectors import entries_of
from ..parameter_table import as_name
from ..target import Target
from .columns import TargetRow

_ERRORS = {"normal": "normal", "gaussian": "normal", "lognormal": "lognormal", "log_normal": "lognormal"}


def error_form(row: TargetRow) -> str:
    if not row.has("error"):
        return "normal"
    if as_name(row.text("error")) not in _ERRORS:
        raise InputError(f"error is '{row.text('error')}', but must be normal or lognormal. Its size goes under sd.")
    return _ERRORS[as_name(row.text("error"))]


def parameter_named(row: TargetRow, column: str, model: Model) -> str:
    """The parameter that a cell names, as the model spells it, if it names one."""
    name = as_name(row.text(column).replace(", ", ","))
    if name in ("na", "nan") or not re.fullmatch(r"[^\W\d]\w*(\[.+\])?", name):
        return ""
    return next((known for known in entries_of(model.parameters) if as_name(known) == name), name)


def read_adjustments(row: TargetRow, model: Model, unnamed_survey: str = "") -> dict[str, Any]:
    """The fields of a Target for its bias, its dispersion and its errors beyond sampling."""
    faults, fields = Faults(), {}
    for column in ("bias", "dispersion", "extra_sd", "shared_sd"):
        if row.text(column):
            with faults.caught():
                fields[column] = parameter_named(row, column, model) or _figure(row, column)
    if fields.get("shared_sd"):
        fields["survey"] = unicodedata.normalize("NFKC", row.text("survey")) if row.has("survey") else unnamed_survey
        if not fields["survey"]:
            faults.add("shared_sd sizes an error that the rows of one survey share. Name that under survey.")
    faults.raise_any()
    return fields


def _figure(row: TargetRow, column: str) -> float:
    figure = row.number(column)
    if figure is None:
        return getattr(Target, column)
    if figure < 0 or (figure == 0 and column == "bias") or row.is_percent(column):
        raise InputError(f"{column} is '{row.text(column)}', but must be a number above 0, or a parameter's name.")
    return figure


def check_adjustments(target: Target, is_input: bool) -> None:
    if target.dispersion and target.count is None:
        fitted_by = "bounds" if target.form == "interval" else "error"
        raise InputError(f"dispersion applies to counts, but this row is fitted by its {fitted_by}. Blank it.")
    if target.extra_sd and target.form != "interval":
        instead = "sd, which adds to se" if target.count is None else "dispersion"
        raise InputError(f"extra_sd widens an interval, but this row has none. Use {instead}.")
    if target.extra_sd and target.is_limit:
        raise InputError("extra_sd widens the interval of an estimate, not a hard limit. Blank it.")
    if target.extra_sd and target.estimate is None:
        raise InputError("the estimate is blank, but extra_sd widens the interval around it. Give it.")
    if is_input and (isinstance(target.sd, str) or target.extra_sd or target.shared_sd):
        raise InputError(
            "this row measures an input of the model and becomes its prior, so its error must be known. "
            "Give bounds or an se that allow for all of it."
        )
