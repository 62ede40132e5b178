"""Gathers a method's draws, and all that follows from them, into the record of a run."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import mean_and_sd, median_and_interval, outcomes_table
from ...diagnostics.text.csv_text import UNTRUSTED
from ...models.dates import Calendar, as_date
from ...priors.prior_set import PriorSet
from ..cluster.code_version import code_version
from ..inference.prior_draws import PriorDraws
from ..inference.sample import MethodResult
from ..likelihood.surveys import surveys_of
from ..runtime.progress import Progress
from ..studies.study import Study
from ..studies.target_table import targets_as_table
from ..studies.whose_figures import whose_figures
from .criticism import criticise, survey_intervals
from .refits import refits_of
from .run import format_needed
from .stored_parameters import dependence, parameter_summary, parameters_node
from .stored_results import result_nodes

_LIBRARIES = ("prepcal", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy")


def make_record(
    study: Study,
    sample: MethodResult,
    prior: PriorDraws,
    seed: int,
    rng: np.random.Generator,
    results: Mapping[str, xr.Dataset] | None = None,
    *,
    refits: bool = False,
    progress: Progress | None = None,
) -> StoredRun:
    """`results` are the model's, if they are known already. `refits` asks for those that are not cheap, too."""
    results = result_nodes(study, sample.chains.values) if results is None else results
    nodes = _draw_nodes(study, sample, prior, rng) | dict(results)
    verdict = sample.verdict
    draws = xr.DataTree.from_dict(nodes)
    targets = target_summary(study, prior, sample.chains.predicted).assign(**sample.target_columns)
    mean, sd = mean_and_sd(sample.chains.predicted)
    targets = targets.assign(fit_mean=mean, fit_sd=sd, **survey_intervals(study, sample.chains))
    mark_verdict(draws, verdict.failures)
    info = {
        "format_version": format_needed(draws),
        "study": study.name,
        "title": study.settings.title or study.name,
        "model": study.settings.model,
        "model_class": type(study.model).__name__,
        "question": study.model.question,
        "labels": dict(study.model.labels),
        "options": study.model.chosen,
        "time_unit": study.model.time_unit,
        "time_origin": None if (origin := Calendar.of(study.model).origin) is None else as_date(origin).isoformat(),
        **dependence(study.priors),
        "method": sample.method,
        "likelihood": study.settings.likelihood,
        "converged": not verdict.failures,
        "failures": [str(each) for each in verdict.failures],
        "ess_min": verdict.ess_min,
        "rhat_max": verdict.rhat_max,
        "divergences": verdict.divergences,
        "unsolved_prior_draws": prior.unsolved,
        **sample.details,
        **criticise(study, sample.chains, targets, rng),
        "caveats": [*whose_figures(study), *study.settings.caveats],
        "notes": [str(each) for each in (*study.notes, *sample.notes, *prior.warnings) if each not in verdict.failures],
        "seed": seed,
        "command": _command(study, sample, seed, refits),
        "data_files": list(study.data_files),
        "parent": None,
        **versions(),
    }
    record = StoredRun(draws, parameter_summary(study.priors, sample), targets, outcomes_table(draws), info)
    if without := refits_of(record, study, sample.chains, prior, rng, refits, progress or Progress()):
        info = info | {"refits": without}
    if study.simulation:
        info = info | {"simulator": study.simulation.record(), "notes": [*info["notes"], *study.simulation.notes]}
    return replace(record, info=info)


def mark_verdict(draws: xr.DataTree, failures: Sequence[str]) -> None:
    for node in (draws, draws["posterior"]):
        node.attrs.update({"converged": 0, "warning": UNTRUSTED} if failures else {"converged": 1})


def versions() -> dict[str, Any]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"versions": libraries | {"python": platform.python_version()}, "code": code_version()}


def _command(study: Study, sample: MethodResult, seed: int, refits: bool) -> str:
    """What repeats the run, given its folder."""
    asked, verb = sample.details.get("method_asked") or sample.method, "fit RUN/inputs"
    usual = getattr(study.settings.sampler, "method", None) or "nuts"
    if sample.method == "lhs":
        verb = f"lhs RUN/inputs --samples {sample.details.get('samples')}"
    elif asked in ("importance", "smc", "auto") or asked == "nuts" != usual:
        verb += f" --method {asked}"
    return f"prepcal {verb}{' --refits' * refits} --seed {seed} --out NEW_RUN"


def target_summary(study: Study, prior: PriorDraws, predicted: np.ndarray | None = None) -> pd.DataFrame:
    """Each target as it was read, with where the posterior, if given, and the prior put it."""
    table = targets_as_table(study.targets, study.model.time_unit)
    for column in ("estimate", "low", "high"):
        table[column] = np.array([getattr(target, column) for target in study.targets], dtype=float)
    table["likelihood"] = ["window" if study.is_window(t) else t.form if t.is_fitted else "" for t in study.targets]
    for prefix, draws in (("fit", predicted), ("prior", prior.predicted[None])):
        if draws is not None:
            table[[f"{prefix}_median", f"{prefix}_low", f"{prefix}_high"]] = median_and_interval(draws).T
    start, end = np.array([(target.query.start, target.query.end) for target in study.targets], dtype=float).T
    reachable = [row not in prior.unreached for row in range(len(table))]
    return table.assign(reachable=reachable, target=study.labels, start=start, end=end)


def _by_draw(arrays: Mapping[str, np.ndarray], **last_axis: Sequence[str]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape[:2]
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws), **last_axis}
    return xr.Dataset({name: (list(coords), array) for name, array in arrays.items()}, coords)


def parameter_nodes(priors: PriorSet, posterior: np.ndarray, prior: np.ndarray) -> dict[str, xr.Dataset]:
    """From values by chain and draw."""
    column = {each.name: at for at, each in enumerate(priors.free)}
    free = [name for name in priors.names if name in column]
    log_prior = priors.log_densities(posterior)[..., [column[name] for name in free]]
    nodes = {
        "posterior": parameters_node(priors, posterior),
        "prior": parameters_node(priors, prior),
        "log_prior": _by_draw({"log_prior": log_prior}, parameter=free),
    }
    if priors.fixed:
        names, fixed = zip(*((each.name, each.estimate) for each in priors.fixed), strict=True)
        nodes["constant_data"] = xr.Dataset({"fixed": ("parameter", list(fixed))}, {"parameter": list(names)})
    return nodes


def _draw_nodes(
    study: Study, sample: MethodResult, prior: PriorDraws, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    nodes = parameter_nodes(study.priors, sample.chains.values, prior.values[None]) | {
        "fitted": _by_draw({"value": sample.chains.predicted}, target=study.labels),
        "prior_fitted": _by_draw({"value": prior.predicted[None]}, target=study.labels),
    }
    if sample.uncut:
        nodes["uncut_posterior"] = parameters_node(study.priors, sample.uncut.values)
    for prefix, chains in (("", sample.chains), ("uncut_", sample.uncut)):
        if chains and chains.stats:
            nodes[f"{prefix}sample_stats"] = _by_draw(chains.stats)
    if surveys := list(surveys_of(study)):
        rows = np.concatenate([each.rows for each in surveys])
        labels = [study.labels[row] for row in sorted(rows)]

        def by_target(parts: Iterable[np.ndarray]) -> xr.Dataset:
            return _by_draw({"estimate": np.concatenate(list(parts), axis=-1)[..., np.argsort(rows)]}, target=labels)

        def simulated(values: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
            return by_target(each.as_estimates(each.simulate(values, predicted, rng)) for each in surveys)

        values, predicted = sample.chains.values, sample.chains.predicted
        observed = [study.targets[row].estimate for row in sorted(rows)]
        nodes |= {
            "observed_data": xr.Dataset({"estimate": ("target", observed)}, {"target": labels}),
            "log_likelihood": by_target(each.log_densities(values, predicted) for each in surveys),
            "posterior_predictive": simulated(values, predicted),
            "prior_predictive": simulated(prior.values[None], prior.predicted[None]),
        }
    return nodes
