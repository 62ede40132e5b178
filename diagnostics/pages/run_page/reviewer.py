"""What a reviewer asks for: the sampler's checks, the priors, and how to repeat the run."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....core.names import capital, plain_name, plain_unit
from ....core.notices import note
from ....core.wording import sentences
from ....core.words import METHOD_NAMES, counted, number, prior_in_words
from ...comparing.verdict import evidence_in_words
from ...criticism.learning import ranks
from ...criticism.warnings import mode_place
from ...render.blocks import Block, Bullets, Cell, Table, Text
from ...render.panels import INK, SKY, LegendEntry
from ...render.strips import Mark, Strip
from ...sampling.convergence import MAX_RHAT, MIN_ESS
from ...stored.posterior import are_independent, is_assumed
from .view import RunView, joined

_RANK_BINS = 10
_MOST_CHAINS_DRAWN = 8


def sampling_checks(view: RunView) -> Iterator[Block]:
    """What the gate found, beside what it needs."""
    record = view.run.record
    rows = [{"Check": check, "Found": found, "Needed": needed} for check, found, needed in _checks(view)]
    reason = str(record.method_reason or "")
    yield Table("sampling", "Sampling", rows, caption=joined(" ", reason, view.say(note("report.see_glossary"))))


def _checks(view: RunView) -> Iterator[tuple[str, str, str]]:
    record = view.run.record
    is_nuts = view.has("sample_stats") or record.method == "nuts"
    has_chains = is_nuts or record.method == "smc"
    yield "Draws kept", f"{len(view.values):,}", ""
    needed = f"{MIN_ESS} or more" if has_chains else ""
    yield "Lowest effective sample size (ESS)", _figure(record.ess_min, ",.0f"), needed
    if has_chains:
        yield "Highest R-hat", _figure(record.rhat_max, ".4f"), f"{MAX_RHAT} or less"
    if is_nuts:
        yield "Divergences", _figure(record.divergences, ","), "none"
    for field, check, form, needed in (
        ("samples", "Samples tried", ",", ""),
        ("accepted", "Samples inside every window", ",", ""),
        ("pareto_k", "Pareto k of the importance weights", ".2f", "0.7 or less"),
        ("share_kept", "Share of draws inside every window", ".1%", ""),
        ("solver_step", f"Solver's step ({record.time_unit}s)", "g", ""),
        ("solver_error", "Solver's error: a target's change at half the step, over its width", ".2g", ""),
        ("solver_error_outcomes", "Solver's error: an outcome's change at half the step, over its width", ".2g", ""),
        ("unsolved", "Points that the model could not solve", ",", ""),
        ("unsolved_prior_draws", "Prior draws that the model could not solve", ",", ""),
    ):
        if field in record.model_fields_set:  # A check that was made is shown, even if it came out undefined.
            yield check, _figure(getattr(record, field), form), needed
    if "solver_step" not in record.model_fields_set:
        yield "Solver's error", "none recorded", ""
    if smc := record.smc:
        yield "Independent sets", f"{smc.clouds} of {smc.particles:,} particles", ""
        yield "Stages of tempering", str(smc.stages), ""
    if search := record.search:
        starts = f"{counted(search.climbs, 'optimisation')} from {search.draws:,} prior draws"
        yield "Search for modes", f"{starts}, in {search.evaluations:,} further runs of the model", ""
    if evidence := evidence_in_words(record):
        yield "Log evidence, with its Monte Carlo error", evidence, ""


def attempts(view: RunView) -> Iterator[Block]:
    """Each try at sampling, and why it failed."""
    rows = []
    for order, attempt in enumerate(view.run.record.attempts, 1):
        method = capital(METHOD_NAMES.get(attempt.method, attempt.method))
        found = Cell("Failed", " ".join(map(view.say, attempt.failures)), True) if attempt.failures else Cell("Passed")
        rows.append({"Attempt": Cell(f"{order}. {method}", str(attempt.summary)), "Found": found})
    if rows:
        yield Table("attempts", "Every attempt", rows)


def modes(view: RunView) -> Iterator[Block]:
    """The modes that the search found, if there are several."""
    found = view.run.record.modes
    if len(found) < 2:
        return
    places = [view.say(place) if (place := mode_place(mode)) else "" for mode in found]
    rows = [
        {
            "Mode": Cell(str(order), place),
            "Share of the draws": _mode_share(view, mode.weight),
            "Log units below the best": number(round(mode.below or 0, 1)),
        }
        for order, (mode, place) in enumerate(zip(found, places, strict=True), 1)
    ]
    data = pd.DataFrame([{"weight": mode.weight, "below": mode.below} for mode in found]).assign(parameters=places)
    caption = (
        "The separate peaks of the posterior that the search found. A mode's share depends on its width as well as "
        "its height. No search can show that there is no other."
    )
    yield Table("modes", "Modes", rows, data, caption, unfolded=6)


def _mode_share(view: RunView, weight: float | None) -> str:
    if weight is None:
        return "unknown"
    return view.percent(weight) if weight else "none: it was left"


def chains(view: RunView) -> Iterator[Block]:
    """Each parameter's R-hat, effective draws and rank plot."""
    is_cut = view.has("uncut_posterior")
    draws = view.chains_of("uncut_posterior" if is_cut else "posterior")
    if len(draws) < 2:
        yield Text("R-hat and rank plots compare Markov chains, and these draws form a single sample.", "note")
        return
    joined_chains = draws.reshape(-1, draws.shape[-1])
    bins = (ranks(joined_chains) * _RANK_BINS // len(joined_chains)).reshape(draws.shape)
    table = pd.DataFrame(view.priors).reindex(columns=["name", "rhat", "ess_bulk", "ess_tail"])
    table = table.sort_values("rhat", ascending=False, na_position="first", kind="stable")
    rows = [
        {
            "Parameter": view.words.parameter(row["name"]),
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
    if view.run.record.method == "smc":
        caption += " Each chain here comes from its own independent sets of particles."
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


def _figure(figure: Any, form: str) -> str:
    return "undefined" if figure is None or not np.isfinite(figure) else format(figure, form)


def prior_table(view: RunView) -> Iterator[Block]:
    """Each parameter's prior and source, and the correlations between priors."""
    table = view.run.parameters
    rows = [
        {
            "Parameter": Cell(row["description"], row["name"]) if row["description"] else Cell(row["name"]),
            "Prior": Cell(prior_in_words(row), plain_unit(row["unit"])),
            "Source": _source_cell(row),
        }
        for row in table.to_dict("records")
    ]
    caption = "Priors are independent of each other"
    caption += "." if are_independent(view.run) else ", but for those that are pooled, walks or correlated."
    caption += " This table also gives the name by which the study's files know each parameter."
    yield Table("parameters", "Priors", rows, table, caption, unfolded=6)
    if pairs := view.run.record.prior_correlations:
        data = pd.DataFrame(pairs, columns=pd.Index(["name", "other", "correlation"]))
        words = view.words.parameter
        rows = [
            {"Parameter": words(name), "With": words(other), "Correlation": number(size, 6)}
            for name, other, size in pairs
        ]
        yield Table("prior_correlations", "Correlated priors", rows, data, "By a Gaussian copula.", unfolded=6)


def _source_cell(row: Mapping[Any, Any]) -> Cell:
    source = joined(". ", row["source"], row["note"])
    if not is_assumed(row):
        return Cell("", source)
    return Cell("Assumed", re.sub(r"^assumed(?:[:,.]? |$)", "", source, flags=re.IGNORECASE))


def provenance(view: RunView) -> Iterator[Block]:
    """The notes on the inputs, and all that it takes to repeat the run."""
    record = view.run.record
    if record.notes:
        yield Bullets("Notes on the inputs", [view.say(each) for each in record.notes])
    added = [note("report.data_file", file=each.file, selection=each.flags) for each in record.data_files]
    facts = {
        "Study": record.study,
        "Model": record.model,
        "Options": _pairs(record.options),
        "Method": f"{record.method}, with the {record.likelihood} likelihood",
        "Sampler": _pairs(record.sampler.model_dump(exclude_unset=True)) if record.sampler else "",
        "Seed": str(record.seed),
        "Parent run": _pairs(record.parent.model_dump(exclude_unset=True)) if record.parent else "",
        "Data added": "; ".join(sentences(added)),
        "Versions": _pairs(record.versions),
        **{f"SHA-256 of {name}": digest for name, digest in record.input_hashes.items()},
        "Command that repeats the run": record.command,
    }
    rows = [{"Item": item, "Value": value} for item, value in facts.items() if value]
    yield Table("provenance", "Provenance", rows, caption="RUN stands for the run's folder.", unfolded=50)
    yield view.paragraph(note("report.rebuilding"))


def _pairs(items: Mapping[str, Any]) -> str:
    return ", ".join(f"{plain_name(name, {})} {value}" for name, value in items.items())
