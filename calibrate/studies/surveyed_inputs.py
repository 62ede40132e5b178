"""The latest survey of something that a model takes as an input replaces that parameter's prior."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import floor

import numpy as np
from scipy import special

from ...core.errors import Faults, InputError
from ...models import Model
from ...priors.maths import ARRAYS
from ...priors.prior import Prior
from ...priors.scales import bounded, interval_at, unbounded
from .parameters.row import make_prior
from .target import Target

INPUT_NOTE = "measures an input of the model"
_FROM_SURVEY = "From the survey of "


def input_of(target: Target, model: Model) -> str | None:
    return model.surveyed_inputs.get((target.query.measure, target.query.group))


def priors_from_surveys(
    surveys: Sequence[Target], model: Model, stated: Mapping[str, Prior], faults: Faults, notes: list[str]
) -> dict[str, Prior]:
    """The priors that these surveys replace. The order in which they came makes no difference."""
    by_input: dict[str, list[Target]] = defaultdict(list)
    for survey in surveys:
        by_input[input_of(survey, model) or ""].append(survey)
    priors = {}
    for name, rows in by_input.items():
        notes += [
            f"{row.name} {INPUT_NOTE}, {name}, and has weight 0, so it is not used."
            for row in rows
            if not row.is_fitted
        ]
        with faults.caught():
            if name in stated and (survey := _latest(rows, stated[name], notes)):
                priors[name] = prior = _prior_from(survey, stated[name])
                older = " Older figures for it are not used." * (sum(row.is_fitted for row in rows) > 1)
                bias = f", before the bias {prior.bias} is taken out" if prior.bias else ""
                notes.append(
                    f"{survey.name} {INPUT_NOTE}, so it replaces the prior of {name}, now "
                    f"{prior.distribution} from {prior.low:.4g} to {prior.high:.4g}{bias}.{older}"
                )
    return priors


def _latest(rows: Sequence[Target], stated: Prior, notes: list[str]) -> Target | None:
    """The survey to use, if any is newer than one that the stated prior came from."""
    fitted = [row for row in rows if row.is_fitted]
    year = max((row.query.end or 0 for row in fitted), default=None)
    latest = list(dict.fromkeys(row for row in fitted if (row.query.end or 0) == year))
    if len(latest) > 1:
        raise _rivals(latest[1], stated)
    # Runs of the first release kept no such survey as a row, but only the prior that it gave, with this note.
    earlier = re.fullmatch(rf"{_FROM_SURVEY}.+?(?: (?:[\d.]+-)?([\d.]+))?", stated.note)
    if not earlier or stated.is_fixed:
        return latest[0] if latest else None
    then, source = float(earlier[1] or 0), stated.source.casefold()
    revisions = [
        row for row in rows if source and (row.source.casefold(), floor(row.query.end or 0)) == (source, floor(then))
    ]
    if year is None and revisions:
        raise InputError(
            f"{revisions[0].where}: this withdraws the survey that gave {stated.name} its prior, and the prior that it "
            "replaced was not kept. Fit the original study again, with all its data."
        )
    if year is None:
        return None
    if revisions or year > then:
        return latest[0]
    if year == then and (latest[0].estimate, latest[0].source.casefold()) != (stated.estimate, source):
        raise _rivals(latest[0], stated)
    if year == then:
        return latest[0]
    notes.append(f"{latest[0].name} {INPUT_NOTE}, but is not used: the prior of {stated.name} is from a later survey.")
    return None


def _rivals(survey: Target, stated: Prior) -> InputError:
    return InputError(
        f"{survey.where}: two surveys of one year measure the input {stated.name}. Keep one of them. To revise a "
        "survey, give the same place and source."
    )


def _prior_from(survey: Target, old: Prior) -> Prior:
    """Its weight is a power on its density. Its bias multiplies the odds, or the value, that the model takes."""
    (low, high), estimate, weight = survey.bounds, survey.estimate, survey.weight
    is_share = survey.kind == "proportion"
    ends = (0, 1) if is_share else (0, None)
    at_floor, at_ceiling = low <= max(old.support[0], 0), high >= old.support[1] or (is_share and high >= 1)
    family = "uniform" if survey.is_limit or at_floor or at_ceiling else "beta" if is_share else "lognormal"
    if family == "uniform":
        low, high = max(low, old.support[0]), min(high, old.support[1])
        if survey.is_limit and weight != 1:
            raise InputError(f"{survey.where}: weight is {weight:g}, but a window is either applied (1) or not (0).")
        # The bound on a survey that found none, or all, moves out as it would with fewer people.
        if weight != 1 and at_floor:
            high = min(1 - (1 - high) ** (1 / weight) if is_share else high / weight, old.support[1])
        elif weight != 1:
            low = max(low ** (1 / weight) if is_share else low * weight, old.support[0])
    else:
        low, high = (low, high) if survey.level == 0.95 else interval_at(low, high, survey.level, *ends)
        if weight != 1 and is_share:
            a, b = (weight * (shape - 1) + 1 for shape in Prior("", None, low, high, "beta").numbers)
            low, high = special.betaincinv(max(a, 0.1), max(b, 0.1), [0.025, 0.975]).tolist()
        elif weight != 1:
            low, high = (np.sqrt(low * high) * (high / low) ** (np.array([-0.5, 0.5]) / np.sqrt(weight))).tolist()
    if isinstance(survey.bias, str) and old.support != (0, 1 if is_share else np.inf):
        raise InputError(f"{survey.where}: its bias could take {old.name} past its limits. Give the bias as a number.")
    if not isinstance(survey.bias, str) and survey.bias != 1:
        shift = np.log(survey.bias)

        def unbiased(x: float) -> float:
            return x if x in ends else float(bounded(ARRAYS, unbounded(ARRAYS, x, *ends) - shift, *ends))

        estimate, low, high = estimate and unbiased(estimate), unbiased(low), unbiased(high)
    prior = make_prior(
        old.name,
        estimate=estimate if estimate is not None and low <= estimate <= high else None,
        low=low,
        high=high,
        distribution=family,
        support=old.support,
        bias=survey.bias if isinstance(survey.bias, str) else "",
    )
    return replace(
        prior, unit=old.unit, description=old.description, source=survey.source, note=_FROM_SURVEY + survey.name
    )
