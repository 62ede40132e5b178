"""A paragraph for a paper's methods, written from the run."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from ....core.notices import Notice
from ....core.words import counted, is_given, listed, number
from ...comparing.verdict import evidence_in_words
from ...criticism.warnings import modes_with_mass
from ...render.blocks import Block, Text
from ...stored.posterior import are_independent
from ...stored.record import RunRecord
from ...text.files import UNTRUSTED
from .changes import input_name
from .view import RunView, joined

_FAMILIES = {
    "interval": "a likelihood that reproduces the reported interval",
    "binomial": "a binomial likelihood",
    "poisson": "a Poisson likelihood",
    "overdispersed binomial": "a beta-binomial likelihood",
    "overdispersed poisson": "a negative binomial likelihood",
    "window": "a window, which gives equal weight inside the reported interval and none outside",
}
_ERRORS = {
    "sd": "an error with a standard deviation",
    "extra_sd": "an error beyond sampling",
    "shared_sd": "an error shared within each survey",
}
_UPDATES = {
    "reweighted": "by Pareto-smoothed importance sampling (Vehtari et al. 2024)",
    "filtered": "by keeping the draws inside the new windows",
    "refitted": "by fitting the old and new data together",
}


def methods(view: RunView) -> Iterator[Block]:
    """The paragraph, under its heading."""
    yield Text("Methods, ready to paste", "heading")
    yield Text(methods_paragraph(view), "paste")


def methods_paragraph(view: RunView) -> str:
    """What was fitted to what, and how. That of a failed run opens with a mark, and ends with its failures."""
    record = view.run.record
    parts = [*_inputs(view), *_search(record), *_sampling(view), *_accuracy(record)]
    if record.scenario and record.scenario.inputs:
        changed = listed([input_name(view, each) for each in record.scenario.inputs], 9)
        parts.append(f"We reused these draws for a scenario that changed {changed}, but not the likelihood.")
    parts.append("We report posterior medians with 95% equal-tailed credible intervals.")
    if not record.converged:
        parts = [f"[{UNTRUSTED}.]", *parts, *map(view.say, record.failures)]
    return " ".join(parts)


def _inputs(view: RunView) -> Iterator[str]:
    record = view.run.record
    fitted = [row for row in view.run.targets.to_dict("records") if row["weight"] > 0]
    software = f"{_version(record, 'prepcal')} ({_version(record, 'PyMC')})"
    yield f"We calibrated the {record.model} model to {view.fitted_to('target')} with {software}."
    yield from _priors(view)
    yield from _likelihoods(view, fitted)
    if official := sum(bool(row.get("official")) for row in fitted):
        source = record.official.source if record.official else "another model"
        yield f"Of the targets, {official} were estimates of {source}, to which we added an assumed error of the model."
    if held_out := len(view.run.targets) - len(fitted):
        yield f"We held out {counted(held_out, 'further target')}."


def _priors(view: RunView) -> Iterator[str]:
    families = Counter(row["family"].replace("_", " ") for row in view.priors)
    if len(families) > 1:
        kinds = listed([f"{count} {family}" for family, count in families.most_common()], 9)
    else:
        kinds = next(iter(families))
    priors = "independent priors" if are_independent(view.run) else "priors"
    fixed = len(view.run.parameters) - len(view.priors)
    ending = f", and fixed {fixed}" if fixed else ""
    yield f"We gave {priors} to {counted(len(view.priors), 'parameter')} ({kinds}){ending}."
    if pooled := sum(row["is_pooled"] for row in view.priors):
        yield f"The priors of {counted(pooled, 'parameter')} depended on others that we estimated."
    if pairs := view.run.record.prior_correlations:
        yield f"A Gaussian copula correlated {counted(len(pairs), 'pair')} of priors."


def _likelihoods(view: RunView, fitted: list[dict[Any, Any]]) -> Iterator[str]:
    for family, count in Counter(map(_family, fitted)).most_common():
        if count == len(fitted):
            which = "Each target"
        elif count == 1:
            which = "One target"
        else:
            which = f"Each of {count} targets"
        yield f"{which} had {_FAMILIES.get(family, f'a {family} likelihood')}."
    if weighted := sum(row["weight"] != 1 for row in fitted):
        yield f"The likelihood of {counted(weighted, 'target')} was raised to a power, its weight."
    if biased := sum(is_given(row.get("bias")) for row in fitted):
        yield f"We allowed for a bias in {counted(biased, 'target')}."
    for column, error in _ERRORS.items():
        if cells := [str(row[column]) for row in fitted if is_given(row.get(column))]:
            size = "an estimated size" if set(cells) & set(view.names) else "a fixed size"
            yield f"We gave {counted(len(cells), 'target')} {error}, of {size}."


def _family(target: dict[Any, Any]) -> str:
    is_overdispersed = target["likelihood"] in ("binomial", "poisson") and is_given(target.get("dispersion"))
    return f"overdispersed {target['likelihood']}" if is_overdispersed else target["likelihood"]


def _search(record: RunRecord) -> Iterator[str]:
    """What came before sampling: an earlier run, a simulator's runs, and the search for modes."""
    if record.update:
        yield f"We updated an earlier calibration with new data {_UPDATES.get(record.update.method, '')}."
    if simulator := record.simulator:
        failed = simulator.crashed + simulator.timed_out + simulator.not_finite
        yield f"The model was a simulator. Of its {counted(simulator.runs, 'run')}, {failed:,} failed."
        if simulator.random:
            yield "It was random, and each draw kept its own seed, as in Andrieu and Roberts (2009)."
    if (search := record.search) and search.climbs:
        found = len(record.modes) or 1
        held = f", of which {len(modes_with_mass(record)) or 1} held posterior mass" if found > 1 else ""
        yield (
            f"We searched for modes by {counted(search.climbs, 'optimisation')} from among {search.draws:,} prior "
            f"draws, and found {found}{held}."
        )


def _sampling(view: RunView) -> Iterator[str]:
    record = view.run.record
    kept = len(view.values)
    is_carried_over = record.update is not None and record.update.method != "refitted"
    if record.method == "nuts" and (sampler := record.sampler) and not is_carried_over:
        sampler_name = f"the No-U-Turn Sampler (Hoffman and Gelman 2014; {_version(record, 'nutpie')})"
        draws = f"{sampler.draws:,} draws"
        if length := _walnuts_length(record):
            sampler_name = "WALNUTS (Bou-Rabee et al. 2025), a form of the No-U-Turn Sampler"
            draws = draws if length == sampler.draws else f"{length:,} draws, thinned to {sampler.draws:,},"
        yield (
            f"We sampled the posterior with {sampler_name}, in {sampler.chains} chains of {draws} after "
            f"{sampler.tune:,} tuning steps, with a target acceptance of {number(sampler.target_accept, 4)}."
        )
        if record.windows_applied:
            yield f"Windows had soft edges during sampling; we then dropped the draws outside them, leaving {kept:,}."
    elif record.method == "lhs" and record.samples is not None:
        accepted = kept if record.accepted is None else record.accepted
        yield (
            f"We drew {record.samples:,} Latin hypercube samples from the priors (McKay et al. 1979), and kept the "
            f"{accepted:,} inside every window."
        )
    elif record.method == "importance":
        yield "We sampled the posterior by Pareto-smoothed importance sampling (Vehtari et al. 2024)."
    elif record.method == "smc":
        smc = record.smc
        size = f", in {smc.clouds} independent sets of {smc.particles:,} particles" if smc else ""
        yield f"We sampled the posterior by tempered sequential Monte Carlo (Del Moral et al. 2006){size}."
    if record.pareto_k is not None:
        yield f"The weights had a Pareto k of {record.pareto_k:.2f}, and we resampled {kept:,} draws."


def _walnuts_length(record: RunRecord) -> int | None:
    """The length of the last attempt's chains, if they were those of WALNUTS."""
    summary = record.attempts[-1].summary.figures.get("summary") if record.attempts else None
    is_walnuts = isinstance(summary, Notice) and summary.code == "sampling.walnuts_summary"
    return summary.figures["length"] if summary and is_walnuts else None


def _accuracy(record: RunRecord) -> Iterator[str]:
    if record.ess_min is not None:
        if record.method == "nuts" and record.rhat_max is not None:
            yield (
                f"The highest rank-normalised R-hat was {record.rhat_max:.3f} and the lowest bulk or tail effective "
                f"sample size {record.ess_min:,.0f} (Vehtari et al. 2021), with "
                f"{counted(record.divergences or 0, 'divergent transition')}."
            )
        elif record.method != "lhs":
            yield f"The effective sample size was {record.ess_min:,.0f}."
    if record.solver_error is not None:
        step = f"{record.solver_step:g} {record.time_unit}{'' if record.solver_step == 1 else 's'}"
        yield (
            f"The equations were solved with a step of {step}; halving it moved no target by more than "
            f"{100 * record.solver_error:.2g}% of its interval's width."
        )
    if record.solver_error_outcomes is not None:
        yield f"For outcomes, that figure was {100 * record.solver_error_outcomes:.2g}%."
    if evidence := evidence_in_words(record):
        yield f"The log evidence was {evidence} (Monte Carlo standard error)."


def _version(record: RunRecord, library: str) -> str:
    return joined(" ", library, record.versions.get(library.lower(), ""))
