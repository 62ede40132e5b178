"""A paragraph for a paper's methods, written from the run."""

from collections import Counter
from collections.abc import Iterator

from ....core.words import counted, is_given, listed, number
from ...comparing.evidence import evidence_in_words
from ...render.blocks import Block, Text
from ...sampling.modes import holding_mass
from ...stored.parameters import are_independent
from ...text.csv_text import UNTRUSTED
from .subject import Subject

_FORMS = {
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


def methods(subject: Subject) -> Iterator[Block]:
    yield Text("Methods, ready to paste", "heading")
    yield Text(methods_paragraph(subject), "paste")


def methods_paragraph(subject: Subject) -> str:
    info = subject.record.info
    sentences = [*_inputs(subject), *_sampling(subject)]
    if info.get("solver_error") is not None:
        sentences.append(
            f"The equations were solved with a step of {info['solver_step']:g} {info.get('time_unit', 'year')}s; "
            f"halving it moved no target by more than {100 * info['solver_error']:.2g}% of its interval's width."
        )
    if info.get("solver_error_outcomes") is not None:
        sentences.append(f"For outcomes, that figure was {100 * info['solver_error_outcomes']:.2g}%.")
    if evidence := evidence_in_words(info):
        sentences.append(f"The log evidence was {evidence} (Monte Carlo standard error).")
    if changed := [each["name"] for each in (info.get("scenario") or {}).get("inputs", [])]:
        sentences.append(
            f"We reused these draws for a scenario that changed {listed(changed)}, but not the likelihood."
        )
    sentences.append("We report posterior medians with 95% equal-tailed credible intervals.")
    if not subject.record.converged:
        sentences = [f"[{UNTRUSTED}.]", *sentences, *info["failures"]]
    return " ".join(sentences)


def _version(subject: Subject, library: str) -> str:
    return f"{library} {(subject.record.info.get('versions') or {}).get(library.lower(), '')}".strip()


def _inputs(subject: Subject) -> Iterator[str]:
    record = subject.record
    fitted = [row for row in record.targets.to_dict("records") if row["weight"] > 0]
    yield (
        f"We calibrated the {record.info['model']} model to {counted(len(fitted), 'target')} with "
        f"{_version(subject, 'prepcal')} ({_version(subject, 'PyMC')})."
    )
    families = Counter(row["family"].replace("_", " ") for row in subject.priors)
    shares = [f"{count} {family}" for family, count in families.most_common()]
    fixed = len(record.parameters) - len(subject.priors)
    yield (
        f"We gave {'independent ' * are_independent(record)}priors to {counted(len(subject.priors), 'parameter')} "
        f"({listed(shares, 9) if len(families) > 1 else next(iter(families))})"
        f"{f', and fixed {fixed}' if fixed else ''}."
    )
    if pooled := sum(row["is_pooled"] for row in subject.priors):
        yield f"The priors of {counted(pooled, 'parameter')} depended on others that we estimated."
    if pairs := record.info.get("prior_correlations"):
        yield f"A Gaussian copula correlated {counted(len(pairs), 'pair')} of priors."
    forms = Counter(
        f"overdispersed {row['likelihood']}"
        if row["likelihood"] in ("binomial", "poisson") and is_given(row.get("dispersion"))
        else row["likelihood"]
        for row in fitted
    )
    for form, count in forms.most_common():
        which = "Each target" if count == len(fitted) else "One target" if count == 1 else f"Each of {count} targets"
        yield f"{which} had {_FORMS.get(form, f'a {form} likelihood')}."
    if weighted := sum(row["weight"] != 1 for row in fitted):
        yield f"The likelihood of {counted(weighted, 'target')} was raised to a power, its weight."
    if biased := sum(is_given(row.get("bias")) for row in fitted):
        yield f"We allowed for a bias in {counted(biased, 'target')}."
    for column, error in _ERRORS.items():
        if cells := [str(row[column]) for row in fitted if is_given(row.get(column))]:
            size = f"an estimated size ({listed(names)})" if (names := sorted(set(cells) & set(subject.names))) else ""
            yield f"We gave {counted(len(cells), 'target')} {error}, of {size or 'a fixed size'}."
    if shown := len(record.targets) - len(fitted):
        yield f"We held out {counted(shown, 'further target')}."


def _sampling(subject: Subject) -> Iterator[str]:
    info = subject.record.info
    kept, update = len(subject.posterior), (info.get("update") or {}).get("method")
    if update:
        yield f"We updated an earlier calibration with new data {_UPDATES.get(update, '')}."
    if simulator := info.get("simulator"):
        failed = sum(simulator[kind] for kind in ("crashed", "timed_out", "not_finite"))
        yield f"The model was a simulator. Of its {counted(simulator['runs'], 'run')}, {failed:,} failed."
        if simulator["random"]:
            yield "It was random, and each draw kept its own seed, as in Andrieu and Roberts (2009)."
    if (search := info.get("search")) and search["climbs"]:
        found, held = len(info.get("modes") or [None]), len(holding_mass(info)) or 1
        yield (
            f"We searched for modes by {counted(search['climbs'], 'climb')} from among {search['draws']:,} prior "
            f"draws, and found {found}{f', of which {held} held posterior mass' if found > 1 else ''}."
        )
    sampler = info.get("sampler")
    if info["method"] == "nuts" and sampler and update in (None, "refitted"):
        yield (
            f"We sampled the posterior with the No-U-Turn Sampler (Hoffman and Gelman 2014; "
            f"{_version(subject, 'nutpie')}), in {sampler['chains']} chains of {sampler['draws']:,} draws after "
            f"{sampler['tune']:,} tuning steps, with a target acceptance of {number(sampler['target_accept'], 4)}."
        )
        if info.get("windows_applied"):
            yield f"Windows had soft edges during sampling; we then dropped the draws outside them, leaving {kept:,}."
    elif info["method"] == "lhs" and "samples" in info:
        yield (
            f"We drew {info['samples']:,} Latin hypercube samples from the priors (McKay et al. 1979), and kept the "
            f"{info.get('accepted', kept):,} inside every window."
        )
    elif info["method"] == "importance":
        yield "We sampled the posterior by Pareto-smoothed importance sampling (Vehtari et al. 2024)."
    elif info["method"] == "smc":
        smc = info.get("smc")
        clouds = smc and f", in {smc['clouds']} independent clouds of {smc['particles']:,} particles"
        yield f"We sampled the posterior by tempered sequential Monte Carlo (Del Moral et al. 2006){clouds or ''}."
    if info.get("pareto_k") is not None:
        yield f"The weights had a Pareto k of {info['pareto_k']:.2f}, and we resampled {kept:,} draws."
    if info["method"] == "nuts" and info.get("rhat_max") is not None and info["ess_min"] is not None:
        yield (
            f"The highest rank-normalised R-hat was {info['rhat_max']:.3f} and the lowest bulk or tail effective "
            f"sample size {info['ess_min']:,.0f} (Vehtari et al. 2021), with "
            f"{counted(info.get('divergences') or 0, 'divergent transition')}."
        )
    elif info["ess_min"] is not None and info["method"] != "lhs":
        yield f"The effective sample size was {info['ess_min']:,.0f}."
