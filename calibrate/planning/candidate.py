"""A survey that has not been run, and the results that it might give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ...core.names import ERROR_NAMES, plain_name
from ...models import Model
from ..likelihood.forms import FORMS
from ..studies.study import Study
from ..studies.target import Target

ERROR_FIELDS = ("dispersion", "extra_sd", "shared_sd", "sd")


@dataclass(frozen=True)
class Candidate:
    """`design` is a target with no result. Of its `cost`, all but the `fixed_cost` is in proportion to its size."""

    design: Target
    cost: float | None = None
    fixed_cost: float = 0.0

    def cost_at(self, multiple: np.ndarray | float) -> np.ndarray | float:
        """At this multiple of its size; NaN if it has no cost."""
        return self.fixed_cost + multiple * ((np.nan if self.cost is None else self.cost) - self.fixed_cost)

    @property
    def errors_in_words(self) -> str:
        design = self.design
        cells = {name: getattr(design, name) for name in ("se", *ERROR_FIELDS)}
        cells |= {name: cell for name in ("design_effect", "bias") if (cell := getattr(design, name)) != 1}
        return ", ".join(
            f"{plain_name(name, ERROR_NAMES)} {cell if isinstance(cell, str) else f'{cell:.3g}'}"
            for name, cell in cells.items()
            if cell
        )

    def simulate(
        self, truth: np.ndarray, parameters: Mapping[str, np.ndarray], multiple: float, rng: np.random.Generator
    ) -> np.ndarray:
        """A result for each true value, from a survey of this multiple of its size. Draws are on the last axis."""
        design, is_known = self.design, np.isfinite(truth)

        def figure(cell: float | str) -> np.ndarray | float:
            return parameters[cell] if isinstance(cell, str) else cell

        # Another row of a survey that was fitted has the error that the fit gave it. A new survey has one of its own.
        shared = parameters.get(design.shared_error, rng.standard_normal(truth.shape) if design.shared_sd else 0)
        own = rng.standard_normal(truth.shape) if design.extra_sd else 0
        bias = figure(design.bias) * np.exp(figure(design.shared_sd) * shared + figure(design.extra_sd) * own)
        seen = np.where(is_known, truth, 0)
        seen = seen * bias / (1 + (design.kind == "proportion") * np.clip(seen, 0, 1) * (bias - 1))
        if design.form in ("normal", "lognormal"):
            se = design.se / np.sqrt(multiple) / (np.maximum(seen, 1e-300) if design.form == "lognormal" else 1)
            results = FORMS[design.form, False].simulate(
                rng, seen, np.minimum(np.hypot(se, figure(design.sd)), _widest(design))
            )
        else:
            size = multiple * (design.size or 1) / design.design_effect
            spread = [figure(design.dispersion)] if design.dispersion else []
            results = FORMS[design.form, bool(spread)].simulate(rng, seen, size, *spread)
        return np.where(is_known, results, np.nan)


def _widest(design: Target) -> float:
    """An se beside a value of next to 0 would otherwise overflow a lognormal error."""
    return 10.0 if design.form == "lognormal" else np.inf


def latest_like(design: Target, study: Study) -> Target | None:
    """The latest fitted survey of the measure: in the same group, if there is one."""
    query = design.query
    alike = [t for t in study.targets if t.is_fitted and not t.is_limit and t.query.measure == query.measure]
    return max(reversed(alike), key=lambda t: (t.query.group == query.group, t.query.end or 0), default=None)


def with_errors_of_its_kind(design: Target, study: Study, remarks: list[str]) -> Target:
    """For a design that states no error beyond sampling: the model's usual, or else those of the latest such survey."""
    like, usual = latest_like(design, study), study.model.usual_errors(design.query)
    if design.size is None and not design.se:
        design = _sampled_like(design, like, study.model)
    if usual:
        errors = {"extra_sd": usual.extra_sd, "shared_sd": usual.shared_sd}
    elif like:
        errors = {"extra_sd": like.extra_sd, "shared_sd": like.shared_sd}
        if design.form in ("binomial", "poisson"):
            errors["dispersion"] = like.dispersion
        elif like.form == design.form:
            errors["sd"] = like.sd
    else:
        return design
    for field, cell in list(errors.items()):
        if isinstance(cell, str) and cell not in study.priors.names:
            remarks.append(
                f"is valued without the model's usual error {errors.pop(field)}, of which the run has no prior, and so "
                f"too highly. Give that error as a number, under {field}."
            )
    return replace(design, **errors)


def _sampled_like(design: Target, like: Target | None, model: Model) -> Target:
    """A number has no sample size. It is as exact as the last, or as the model says, or else a count of events."""
    usual = model.usual_errors(design.query)
    if like and like.form in ("normal", "lognormal"):
        return replace(design, form=like.form, se=like.se, sd=like.sd)
    if like and like.form == "interval" and like.estimate:
        (low, high), width = like.bounds, 2 * ndtri((1 + like.level) / 2)
        if low > 0:
            return replace(design, form="lognormal", sd=float(np.log(high / low) / width))
        return replace(design, form="normal", se=float(high / width))
    return replace(design, form="lognormal", sd=usual.bare_sd) if usual and usual.bare_sd and not like else design
