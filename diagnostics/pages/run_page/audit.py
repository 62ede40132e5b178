"""What a reviewer asks for: the sampler's checks, the priors, and how to repeat the run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....core.names import capital
from ....core.words import METHOD_NAMES, counted, number, prior_in_words
from ...comparing.evidence import evidence_in_words
from ...criticism.learning import ranks
from ...render.blocks import Block, Bullets, Cell, Table, Text
from ...render.panels import INK, SKY, LegendEntry
from ...render.strips import Mark, Strip
from ...sampling.convergence import MAX_RHAT, MIN_ESS
from ...sampling.modes import place_of
from ...stored.parameters import are_independent
from .opening import is_assumed
from .subject import Subject

_RANK_BINS = 10
_MOST_CHAINS_DRAWN = 8


def sampling_checks(subject: Subject) -> Iterator[Block]:
    info = subject.record.info
    is_nuts = subject.has("sample_stats") or info["method"] == "nuts"
    is_gated = is_nuts or info["method"] == "smc"
    found = {
        "Draws kept": (f"{len(subject.posterior):,}", ""),
        "Lowest effective sample size (ESS)": (_figure(info["ess_min"], ",.0f"), f"{MIN_ESS} or more" * is_gated),
    }
    if is_gated:
        found["Highest R-hat"] = _figure(info.get("rhat_max"), ".4f"), f"{MAX_RHAT} or less"
    if is_nuts:
        found["Divergences"] = _figure(info.get("divergences"), ","), "none"
    for key, check, form, limit in (
        ("samples", "Samples tried", ",", ""),
        ("accepted", "Samples inside every window", ",", ""),
        ("pareto_k", "Pareto k of the importance weights", ".2f", "0.7 or less"),
        ("share_kept", "Share of draws inside every window", ".1%", ""),
        ("solver_step", f"Solver's step ({info.get('time_unit', 'year')}s)", "g", ""),
        ("solver_error", "Solver's error: a target's change at half the step, over its width", ".2g", ""),
        ("solver_error_outcomes", "Solver's error: an outcome's change at half the step, over its width", ".2g", ""),
        ("unsolved", "Points that the model could not solve", ",", ""),
        ("unsolved_prior_draws", "Prior draws that the model could not solve", ",", ""),
    ):
        if key in info:
            found[check] = _figure(info[key], form), limit
    if "solver_step" not in info:
        found["Solver's error"] = "none recorded", ""
    if smc := info.get("smc"):
        found["Independent clouds"] = f"{smc['clouds']} of {smc['particles']:,} particles", ""
        found["Stages of tempering"] = f"{smc['stages']}", ""
    if search := info.get("search"):
        climbs = f"{counted(search['climbs'], 'climb')} from {search['draws']:,} prior draws"
        found["Search for modes"] = f"{climbs}, in {search['evaluations']:,} further runs of the model", ""
    if evidence := evidence_in_words(info):
        found["Log evidence, with its Monte Carlo error"] = evidence, ""
    rows = [{"Check": check, "Found": figure, "Needed": limit} for check, (figure, limit) in found.items()]
    caption = f"{info.get('method_reason') or ''} The command prepcal manual glossary explains these terms."
    yield Table("sampling", "Sampling", rows, caption=caption.strip())


def attempts(subject: Subject) -> Iterator[Block]:
    rows = [
        {
            "Attempt": Cell(f"{order}. {capital(METHOD_NAMES.get(each['method']) or each['method'])}", each["summary"]),
            "Found": Cell("Failed", " ".join(each["failures"]), True) if each["failures"] else Cell("Passed"),
        }
        for order, each in enumerate(subject.record.info.get("attempts") or [], 1)
    ]
    yield from [Table("attempts", "Every attempt", rows)] if rows else []


def modes(subject: Subject) -> Iterator[Block]:
    found = subject.record.info.get("modes") or []
    if len(found) < 2:
        return
    rows = [
        {
            "Mode": Cell(str(order), place_of(mode)),
            "Share of the draws": {None: "unknown", 0: "none: it was left"}.get(mode["weight"])
            or subject.percent(mode["weight"]),
            "Log units below the best": number(round(mode["below"] or 0, 1)),
        }
        for order, mode in enumerate(found, 1)
    ]
    data = pd.DataFrame(found).reindex(columns=["weight", "below"]).assign(parameters=[*map(place_of, found)])
    caption = (
        "The separate peaks of the posterior that the search found. A mode's share depends on its width as well as "
        "its height. No search can show that there is no other."
    )
    yield Table("modes", "Modes", rows, data, caption, unfolded=6)


def _figure(figure: Any, form: str) -> str:
    return "undefined" if figure is None or not np.isfinite(figure) else format(figure, form)


def chains(subject: Subject) -> Iterator[Block]:
    is_cut = subject.has("uncut_posterior")
    draws = subject.chains_of("uncut_posterior" if is_cut else "posterior")
    if len(draws) < 2:
        yield Text("R-hat and rank plots compare Markov chains, and these draws form a single sample.", "note")
        return
    bins = (ranks(draws.reshape(-1, draws.shape[-1])) * _RANK_BINS // draws[..., 0].size).reshape(draws.shape)
    table = pd.DataFrame(subject.priors).reindex(columns=["name", "rhat", "ess_bulk", "ess_tail"])
    table = table.sort_values("rhat", ascending=False, na_position="first", kind="stable")
    rows = [
        {
            "Parameter": row["name"],
            "R-hat": _checked(row["rhat"], ".3f", row["rhat"] <= MAX_RHAT),
            "Bulk ESS": _checked(row["ess_bulk"], ",.0f", row["ess_bulk"] >= MIN_ESS),
            "Tail ESS": _checked(row["ess_tail"], ",.0f", row["ess_tail"] >= MIN_ESS),
            "Ranks, by chain": _rank_strip(bins[:_MOST_CHAINS_DRAWN, :, position]),
        }
        for position, row in zip(table.index.tolist(), table.to_dict("records"), strict=True)
    ]
    caption = (
        "The highest R-hat comes first. Each chain has a histogram of its ranks, which is flat if the chains agree."
    )
    if subject.record.info["method"] == "smc":
        caption += " Each chain here comes from its own independent clouds of particles."
    if is_cut:
        caption += " These are the whole chains, before draws outside the windows were dropped; ESS counts the kept."
    if len(draws) > _MOST_CHAINS_DRAWN:
        caption += f" The first {_MOST_CHAINS_DRAWN} of {len(draws)} chains are drawn."
    legend = [LegendEntry("One chain's ranks", SKY, "band"), LegendEntry("Expected", INK)]
    yield Table("chains", "Rank plots, R-hat and ESS", rows, table, caption, legend, unfolded=6)


def _checked(figure: float, form: str, passes: bool) -> Cell:
    return Cell(_figure(figure, form), "" if passes else "fails", not passes)


def _rank_strip(bins: np.ndarray) -> Strip:
    heights = np.array([np.bincount(chain, minlength=_RANK_BINS) for chain in bins]) * _RANK_BINS / bins.shape[1]
    top = max(heights.max(), 1.4)
    shapes = []
    for chain, height in enumerate(heights):
        x = (chain + np.linspace(0.04, 0.96, _RANK_BINS + 1).repeat(2)) / len(bins)
        shapes.append(Mark("area", x, np.r_[0, height.repeat(2) / top, 0], SKY))
        shapes.append(Mark("line", x[[0, -1]], [1 / top] * 2, INK))
    alt = f"Rank histograms, with bars from {heights.min():.2f} to {heights.max():.2f} times the expected height"
    return Strip(shapes, alt, height=30)


def prior_table(subject: Subject) -> Iterator[Block]:
    table = subject.record.parameters
    rows = [
        {
            "Parameter": Cell(row["name"], row["description"]),
            "Prior": Cell(prior_in_words(row), row["unit"]),
            "Source": Cell("Assumed" * is_assumed(row), ". ".join(filter(None, [row["source"], row["note"]]))),
        }
        for row in table.to_dict("records")
    ]
    caption = "Priors are independent of each other"
    caption += "." if are_independent(subject.record) else ", but for those that are pooled, walks or correlated."
    yield Table("parameters", "Priors", rows, table, caption, unfolded=6)
    if pairs := subject.record.info.get("prior_correlations"):
        data = pd.DataFrame(pairs, columns=pd.Index(["name", "other", "correlation"]))
        rows = [{"Parameter": name, "With": other, "Correlation": number(size, 6)} for name, other, size in pairs]
        yield Table("prior_correlations", "Correlated priors", rows, data, "By a Gaussian copula.", unfolded=6)


def _data_file(added: dict[str, Any]) -> str:
    def flags() -> Iterator[str]:
        for name, given in (added.get("flags") or {}).items():
            for value in given if isinstance(given, list | tuple) else [given]:
                yield f"--{name.replace('_', '-')}{'' if value is True else f' {value}'}"

    return " ".join([added["file"], *flags()])


def provenance(subject: Subject) -> Iterator[Block]:
    info = subject.record.info
    if notes := info.get("notes"):
        yield Bullets("Notes on the inputs", notes)

    def pairs(key: str) -> str:
        return ", ".join(f"{name} {value}" for name, value in (info.get(key) or {}).items())

    facts = {
        "Study": info["study"],
        "Model": info["model"],
        "Options": pairs("options"),
        "Method": f"{info['method']}, with the {info['likelihood']} likelihood",
        "Sampler": pairs("sampler"),
        "Seed": str(info["seed"]),
        "Parent run": pairs("parent"),
        "Data added": "; ".join(map(_data_file, info.get("data_files") or [])),
        "Versions": pairs("versions"),
        **{f"SHA-256 of {name}": digest for name, digest in (info.get("input_hashes") or {}).items()},
        "Command that repeats the run": info.get("command", ""),
    }
    rows = [{"Item": item, "Value": value} for item, value in facts.items() if value]
    yield Table("provenance", "Provenance", rows, caption="RUN stands for the run's folder.", unfolded=50)
    yield Text(
        "The command prepcal report RUN rebuilds this page, and writes into RUN/exports a one-page brief, every figure "
        "as SVG and PNG, and every table in one workbook.",
        "note",
    )
