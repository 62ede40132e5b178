"""The latest survey of something that a model takes as an input replaces that parameter's prior."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import floor

import numpy as np
from scipy import special

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...models import Model
from ...priors.maths import ARRAYS, bounded, interval_at, unbounded
from ...priors.prior import Prior
from .study_parameters import make_prior
from .target import Target

INPUT_CODES = {"targets.input_unweighted", "targets.input_replaces_prior", "targets.input_superseded"}
"""The codes of the notes made here, which may no longer hold once a study's targets change."""


def input_of(target: Target, model: Model) -> str | None:
    """The parameter that a target measures, if it measures one of the model's inputs."""
    return model.surveyed_inputs.get((target.query.measure, target.query.group))


def priors_from_surveys(
    surveys: Sequence[Target], model: Model, stated: Mapping[str, Prior], faults: Faults, notes: list[Notice]
) -> dict[str, Prior]:
    """The priors that these surveys replace. The order in which they came makes no difference."""
    by_input: dict[str, list[Target]] = defaultdict(list)
    for survey in surveys:
        by_input[input_of(survey, model) or ""].append(survey)
    priors = {}
    for name, rows in by_input.items():
        notes += [note("targets.input_unweighted", target=row.name, name=name) for row in rows if not row.is_fitted]
        with faults.caught():
            if name not in stated or not (survey := _latest(rows, stated[name], notes)):
                continue
            prior = _prior_from(survey, stated[name])
            priors[name] = prior
            notes.append(
                note(
                    "targets.input_replaces_prior",
                    target=survey.name,
                    name=name,
                    distribution=prior.distribution,
                    low=prior.low,
                    high=prior.high,
                    bias=prior.bias,
                    has_older=sum(row.is_fitted for row in rows) > 1,
                )
            )
    return priors


def _latest(rows: Sequence[Target], stated: Prior, notes: list[Notice]) -> Target | None:
    """The survey to use, if any is newer than one that the stated prior came from."""
    fitted = [row for row in rows if row.is_fitted]
    year = max((row.query.end or 0 for row in fitted), default=None)
    latest = list(dict.fromkeys(row for row in fitted if (row.query.end or 0) == year))
    if len(latest) > 1:
        raise InputError(fault("targets.input_surveyed_twice", name=stated.name).at(latest[1].where))

    earlier_year = _year_stored_by_first_release(stated)
    if earlier_year is None:
        return latest[0] if latest else None
    return _against_stored_survey(rows, latest, stated, earlier_year, notes)


def _year_stored_by_first_release(prior: Prior) -> float | None:
    """The year of the survey that a prior came from, if the first release stored it. 0 for a survey with no year.

    That release kept no such survey, but only its prior, with this note. Later ones keep it as a row of targets.
    """
    stored = re.fullmatch(r"From the survey of .+?(?: (?:[\d.]+-)?([\d.]+))?", prior.note)
    return float(stored[1] or 0) if stored and not prior.is_fixed else None


def _against_stored_survey(
    rows: Sequence[Target], latest: Sequence[Target], stated: Prior, earlier_year: float, notes: list[Notice]
) -> Target | None:
    """The `latest` survey, if there is one and it revises or follows the one that gave the stated prior."""
    source = stated.source.casefold()
    revisions = [
        row
        for row in rows
        if source and row.source.casefold() == source and floor(row.query.end or 0) == floor(earlier_year)
    ]
    if not latest:
        if revisions:
            raise InputError(fault("targets.input_withdrawn", name=stated.name).at(revisions[0].where))
        return None
    survey = latest[0]
    year = survey.query.end or 0
    if revisions or year > earlier_year:
        return survey
    if year < earlier_year:
        notes.append(note("targets.input_superseded", target=survey.name, name=stated.name))
        return None
    if survey.estimate != stated.estimate or survey.source.casefold() != source:
        raise InputError(fault("targets.input_surveyed_twice", name=stated.name).at(survey.where))
    return survey


def _prior_from(survey: Target, old: Prior) -> Prior:
    """The prior that a survey gives, within the support of the `old` one.

    The survey's weight is a power on its density. Its bias multiplies the odds, or the value, that the model takes.
    """
    estimate = survey.estimate
    low, high = survey.bounds
    is_share = survey.kind == "proportion"
    at_floor = low <= max(old.support[0], 0)
    at_ceiling = high >= old.support[1] or (is_share and high >= 1)
    if survey.is_limit or at_floor or at_ceiling:
        family = "uniform"
        low, high = _uniform_limits(survey, old, at_floor)
    else:
        family = "beta" if is_share else "lognormal"
        low, high = _weighted_interval(survey)

    if isinstance(survey.bias, str):
        if old.support != (0, 1 if is_share else np.inf):
            raise InputError(fault("targets.input_bias_past_limits", name=old.name).at(survey.where, column="bias"))
    elif survey.bias != 1:
        estimate = estimate and _without_bias(estimate, survey.bias, is_share)
        low = _without_bias(low, survey.bias, is_share)
        high = _without_bias(high, survey.bias, is_share)
    prior = make_prior(
        old.name,
        estimate=estimate if estimate is not None and low <= estimate <= high else None,
        low=low,
        high=high,
        distribution=family,
        support=old.support,
        bias=survey.bias if isinstance(survey.bias, str) else "",
        assumed=None if survey.source else False,  # A survey is no assumption for want of a source.
    )
    origin = f"From the survey of {survey.name}"
    return replace(prior, unit=old.unit, description=old.description, source=survey.source, note=origin)


def _uniform_limits(survey: Target, old: Prior, at_floor: bool) -> tuple[float, float]:
    """The limits from a window, or from a survey that found none or all."""
    least, most = old.support
    low = max(survey.bounds[0], least)
    high = min(survey.bounds[1], most)
    weight = survey.weight
    if weight == 1:
        return low, high
    if survey.is_limit:
        raise InputError(fault("targets.weighted_window", weight=weight).at(survey.where, column="weight"))
    # The bound moves out as it would with fewer people.
    is_share = survey.kind == "proportion"
    if at_floor:
        high = 1 - (1 - high) ** (1 / weight) if is_share else high / weight
        return low, min(high, most)
    low = low ** (1 / weight) if is_share else low * weight
    return max(low, least), high


def _weighted_interval(survey: Target) -> tuple[float, float]:
    """The 95% interval of the survey's beta or lognormal density, raised to the power of its weight."""
    low, high = survey.bounds
    weight = survey.weight
    is_share = survey.kind == "proportion"
    if survey.level != 0.95:
        low, high = interval_at(low, high, survey.level, 0, 1 if is_share else None)
    if weight == 1:
        return low, high
    if is_share:
        a, b = (weight * (shape - 1) + 1 for shape in Prior("", None, low, high, "beta").numbers)
        bounds = special.betaincinv(max(a, 0.1), max(b, 0.1), [0.025, 0.975])
    else:
        bounds = np.sqrt(low * high) * (high / low) ** (np.array([-0.5, 0.5]) / np.sqrt(weight))
    low, high = bounds.tolist()
    return low, high


def _without_bias(figure: float, bias: float, is_share: bool) -> float:
    ends = (0, 1) if is_share else (0, None)
    if figure in ends:
        return figure
    return float(bounded(ARRAYS, unbounded(ARRAYS, figure, *ends) - np.log(bias), *ends))
