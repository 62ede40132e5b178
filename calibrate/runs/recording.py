"""Gathers a method's draws, and all that follows from them, into a run: its draws, its tables and its record."""

import json
import platform
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.notices import Notice, as_notice, note
from ...core.wording import CommandLine
from ...diagnostics.stored.posterior import EXTRA
from ...diagnostics.stored.record import RunRecord
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import mean_and_sd, median_and_interval, outcomes_table
from ...diagnostics.text.files import UNTRUSTED
from ...models.dates import Calendar, as_date
from ...priors.prior_set import PriorSet
from ..inference.methods import METHODS, method_for
from ..inference.prior_draws import PriorDraws
from ..inference.sample import MethodResult
from ..inference.solver import Nodes
from ..likelihood.surveys import surveys_of
from ..runtime.code_version import code_version
from ..runtime.progress import Progress
from ..studies.parameter_table import priors_as_table
from ..studies.study import Study
from ..studies.target import Target
from ..studies.target_notes import whose_figures
from ..studies.target_table import targets_as_table
from ..surveillance.publishers import modelled_source
from .criticism import criticise, survey_intervals
from .refits import refits_of
from .run import format_needed

_MOST_TERMS_STORED = 25_000_000  # Over all draws: 200 MB.
_LIBRARIES = ("prepcal", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy")


def assemble_run(
    study: Study,
    sample: MethodResult,
    results: Nodes,
    *,
    prior: PriorDraws,
    seed: int,
    rng: np.random.Generator,
    refits: bool = False,
    progress: Progress | None = None,
) -> StoredRun:
    """The run of a sample and its `results`. `refits` asks for the leave-one-out refits that are not cheap, too."""
    verdict = sample.verdict
    nodes = _draw_nodes(study, sample, prior, rng)
    of_the_terms = []
    if study.has_extra:
        terms, of_the_terms = _extra_terms(study, sample.chains.values)
        nodes["log_likelihood"] = nodes.get("log_likelihood", xr.Dataset()).merge(terms)
    draws = xr.DataTree.from_dict(nodes | dict(results))
    mark_verdict(draws, verdict.failures)
    targets = target_summary(study, prior, sample.chains.predicted).assign(**sample.target_columns)
    mean, sd = mean_and_sd(sample.chains.predicted)
    targets = targets.assign(fit_mean=mean, fit_sd=sd, **survey_intervals(study, sample.chains))
    origin = Calendar.of(study.model).origin
    failed = [(each.code, each.figures) for each in verdict.failures]
    of_the_prior = [each for each in prior.warnings if (each.code, each.figures) not in failed]
    record = RunRecord(
        format_version=format_needed(draws),
        study=study.name,
        title=study.settings.title or study.name,
        place=study.settings.place,
        model=study.settings.model,
        model_class=type(study.model).__name__,
        time_unit=study.model.time_unit,
        time_origin=None if origin is None else as_date(origin).isoformat(),
        **declarations(study),
        likelihood=study.settings.likelihood,
        converged=not verdict.failures,
        failures=list(verdict.failures),
        ess_min=verdict.ess_min,
        rhat_max=verdict.rhat_max,
        divergences=verdict.divergences,
        method=sample.method,
        unsolved_prior_draws=prior.unsolved,
        **{**sample.details, "routes": _routes(study, sample)},
        **criticise(study, sample.chains, targets, rng),
        caveats=[*whose_figures(study), *(as_notice(each, "note") for each in study.settings.caveats)],
        notes=[*study.notices, *sample.notes, *of_the_prior, *of_the_terms],
        seed=seed,
        command=_command(study, sample, seed, refits),
        parent=None,
        seconds={},
        **{"data_files": list(study.data_files), **versions()},
    )
    run = StoredRun(draws, parameter_summary(study.priors, sample), targets, outcomes_table(draws), record.to_json())
    if found := refits_of(run, study, sample.chains, prior, rng, refits, progress or Progress()):
        record = record.changed(refits=found)
    if study.simulation:
        record = record.changed(simulator=study.simulation.record(), notes=[*record.notes, *study.running_notices])
    return replace(run, info=record.to_json())


def mark_verdict(draws: xr.DataTree, failures: Sequence[Notice]) -> None:
    """Put the gate's verdict in the draws' attributes, for those who open them with ArviZ alone."""
    for node in (draws, draws["posterior"]):
        node.attrs.update({"converged": 0, "warning": UNTRUSTED} if failures else {"converged": 1})


def versions() -> dict[str, Any]:
    """The keys of a record that say which code made it."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"versions": libraries | {"python": platform.python_version()}, "code": code_version()}


def declarations(study: Study) -> dict[str, Any]:
    """The keys of a record that a scenario can change: the model's words and options, and how priors are joined."""
    declared = {"question": study.model.question, "labels": dict(study.model.labels), "options": study.model.chosen}
    declared["sources"] = study.settings.sources
    if parents := {prior.name: prior.parents for prior in study.priors.free if prior.parents}:
        declared["prior_parents"] = parents
    if pairs := [(*pair, size) for pair, size in study.priors.correlations.items()]:
        declared["prior_correlations"] = pairs
    return declared


def _routes(study: Study, sample: MethodResult) -> dict[str, str]:
    """Which compiler each graph went through, so that a fall back to the slow one can be seen."""
    functions = {"targets": study.predictor, EXTRA: study.extra_terms if study.has_extra else None}
    routes = {name: route for name, function in functions.items() if (route := getattr(function, "route", None))}
    return routes | dict(sample.details.get("routes", {}))


def _command(study: Study, sample: MethodResult, seed: int, refits: bool) -> str:
    """What repeats the run, given its folder."""
    asked = sample.details.get("method_asked") or sample.method
    options: dict[str, Any] = {}
    if sample.method == "lhs":
        options["samples"] = sample.details.get("samples")
    elif asked in METHODS and not asked == method_for(study) == "nuts":
        options["method"] = asked
    verb = METHODS[sample.method].verb if sample.method in METHODS else "fit"
    return CommandLine().command(verb, "RUN/inputs", **options, refits=refits, seed=seed, out="NEW_RUN")


def target_summary(study: Study, prior: PriorDraws, predicted: np.ndarray | None = None) -> pd.DataFrame:
    """Each target as it was read, with where the posterior, if given, and the prior put it."""
    table = targets_as_table(study.targets, study.model.time_unit)
    for column in ("estimate", "low", "high"):
        table[column] = np.array([getattr(target, column) for target in study.targets], dtype=float)
    table["likelihood"] = [_likelihood_of(study, target) for target in study.targets]
    for prefix, draws in (("fit", predicted), ("prior", prior.predicted[None])):
        if draws is not None:
            table[[f"{prefix}_median", f"{prefix}_low", f"{prefix}_high"]] = median_and_interval(draws).T
    spans = [(target.query.start, target.query.end) for target in study.targets]
    start, end = np.array(spans, dtype=float).reshape(-1, 2).T
    reachable = [row not in prior.unreached for row in range(len(table))]
    if any(is_official := [target.is_official for target in study.targets]):
        table["official"] = is_official
    if any(is_modelled := [target.is_official or _is_a_models(target.source) for target in study.targets]):
        table["modelled"] = is_modelled
    return table.assign(reachable=reachable, target=study.labels, start=start, end=end)


def _is_a_models(source: str) -> bool:
    """Whether a source is a known model, or calls itself one. A repository's name does not count."""
    return bool(modelled_source(source) or re.search(r"(?:^|\s)model\b", source))


def _likelihood_of(study: Study, target: Target) -> str:
    if study.is_window(target):
        return "window"
    return target.form if target.is_fitted else ""


def _by_draw(arrays: Mapping[str, np.ndarray], **last_axis: Sequence[str] | np.ndarray) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape[:2]
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws), **last_axis}
    return xr.Dataset({name: (list(coords), array) for name, array in arrays.items()}, coords)


def parameter_nodes(priors: PriorSet, posterior: np.ndarray, prior: np.ndarray) -> dict[str, xr.Dataset]:
    """The nodes of `posterior.nc` that hold parameters, from values by chain and draw."""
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

        values = sample.chains.values
        predicted = sample.chains.predicted
        observed = [study.targets[row].estimate for row in sorted(rows)]
        nodes |= {
            "observed_data": xr.Dataset({"estimate": ("target", observed)}, {"target": labels}),
            "log_likelihood": by_target(each.log_densities(values, predicted) for each in surveys),
            "posterior_predictive": simulated(values, predicted),
            "prior_predictive": simulated(prior.values[None], prior.predicted[None]),
        }
    return nodes


def _extra_terms(study: Study, values: np.ndarray) -> tuple[xr.Dataset, list[Notice]]:
    """The model's own terms by chain and draw, numbered from 1; or if they are too many, their sum and a note."""
    rows = values.reshape(-1, values.shape[-1])
    count = study.extra_terms(rows[:1]).shape[1]
    notes = [note("likelihood.only_total_stored", terms=count)] if count * len(rows) > _MOST_TERMS_STORED else []
    terms = study.extra_log_likelihood(rows)[:, None] if notes else study.extra_terms(rows)
    numbers = np.arange(1, terms.shape[1] + 1)
    return _by_draw({EXTRA: terms.reshape(*values.shape[:2], len(numbers))}, term=numbers), notes


def parameters_node(priors: PriorSet, values: np.ndarray) -> xr.Dataset:
    """A node of each free scalar, and of each vector that has a free entry, for values by chain and draw.

    The attribute `entries` gives a vector's names in the table.
    """
    column = {name: at for at, name in enumerate(priors.names)}
    vector_of = {entry: name for name, vector in priors.vectors.items() for entry in vector.entries(name)}
    names = dict.fromkeys(vector_of.get(prior.name, prior.name) for prior in priors if not prior.is_fixed)
    coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    variables = {}
    for name in names:
        vector = priors.vectors.get(name)
        dims = ["chain", "draw"]
        for dim, labels in vector.dims.items() if vector else ():
            others = [each for each, theirs in coords.items() if each in dims or list(theirs) != list(np.array(labels))]
            dims.append(_unused(dim, [*names, *others]))
            coords[dims[-1]] = np.array(labels)
        entries = vector.entries(name) if vector else [name]
        draws = values[..., [column[entry] for entry in entries]].reshape([len(coords[dim]) for dim in dims])
        variables[name] = dims, draws, {"entries": json.dumps(entries, ensure_ascii=False)} if vector else {}
    return xr.Dataset(variables, coords)


def _unused(name: str, taken: Collection[str]) -> str:
    name = name.replace("/", "_")
    while name in taken:
        name += "_label"
    return name


def parameter_summary(priors: PriorSet, sample: MethodResult) -> pd.DataFrame:
    """parameters.csv: a row for each scalar and entry."""
    median, low, high = median_and_interval(sample.chains.values)
    given = priors_as_table(priors).assign(low=priors.intervals[0], high=priors.intervals[1])
    given = given.rename(columns=lambda c: f"prior_{c}" if c in ("estimate", "low", "high", "sd") else c)
    statistics = sample.verdict.table.reindex(priors.names).reset_index(drop=True)
    summary = pd.DataFrame({"name": priors.names, "median": median, "low": low, "high": high})
    figures = ["prior_low", "prior_high", "prior_estimate"]
    parts = [summary, given[figures].astype(float), statistics, given.drop(columns=["name", *figures])]
    mean, sd = mean_and_sd(sample.chains.values)
    table = pd.concat(parts, axis=1).drop(columns="assumed")
    return table.assign(mean=mean, sd=sd, assumed=given["assumed"])
