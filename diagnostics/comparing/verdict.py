"""A comparison's verdict: whether the runs agree, how their inputs differ, and which the data favour."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import exp, hypot, isfinite
from typing import Any

import pandas as pd

from ...core.names import ERROR_NAMES, plain_name, plain_unit
from ...core.notices import Notice, failure, note, warning
from ...core.words import METHOD_NAMES, is_given, number, prior_in_words, shown_unit, with_error
from ..stored.names import Names
from ..stored.posterior import Posterior
from ..stored.record import RunRecord
from ..stored.stored_run import ENDS, StoredRun
from ..stored.summary import quantity_name

type Runs = Mapping[str, StoredRun]
"""By name, with the one that the others are held against first."""

_MOST_HEADLINES = 6
_CLEARLY_CHEAPER = 1.2
# The inputs whose contents are compared, where only the hashes of the others are.
_DESCRIBED = ("study.toml", "parameters.csv", "targets.csv", "correlations.csv")
# A target's optional columns, each with the value that goes without saying.
_USUAL = {"weight": 1, "level": 0.95, "design_effect": 1} | dict.fromkeys(
    ("bias", "dispersion", "error", "sd", "extra_sd", "shared_sd")
)
# What was observed, and how it is read. A bias, a dispersion or the size of an error is the model's, and may differ.
_DATA = (
    *("estimate", "level", "weight", "design_effect", "likelihood"),
    *("positive", "tested", "events", "person_years", "se"),
)


def comparison_verdict(
    runs: Runs, table: pd.DataFrame, costs: pd.DataFrame, headlines: pd.DataFrame, same_inputs: bool
) -> list[Notice]:
    """What a comparison found, to be worded with `Names.of` its runs.

    Args:
        runs: The runs, by name.
        table: Their `comparison_table`.
        costs: Their `cost_table`.
        headlines: The rows of `table` that are headline outcomes.
        same_inputs: Whether `input_differences` found none.
    """
    notices = [
        failure("comparison.untrusted", run=name, failures=run.record.failures)
        for name, run in runs.items()
        if not run.converged
    ]
    reference, *others = runs
    for name in others:
        notices += _agreement(runs, name, table, headlines, same_inputs)
    notices += _cheapest(costs.loc[costs["trusted"]])
    notices += [_bayes_factor_notice(runs, reference, name) for name in others]
    return notices


def _agreement(
    runs: Runs, name: str, table: pd.DataFrame, headlines: pd.DataFrame, same_inputs: bool
) -> Iterator[Notice]:
    reference = next(iter(runs))
    tested = table.loc[(table["run"] == name) & table["p_value"].notna()]
    differing = tested.loc[tested["differs"]].sort_values("p_value", kind="stable")
    if tested.empty:
        yield note("comparison.nothing_in_common", reference=reference, run=name)
        return
    if differing.empty:
        yield note("comparison.agree", reference=reference, run=name, tested=len(tested))
        return

    quantities = dict.fromkeys(zip(differing["kind"], differing["name"], strict=True))
    yield note(
        "comparison.differ",
        reference=reference,
        run=name,
        differing=len(differing),
        tested=len(tested),
        quantities=[note("comparison.quantity", kind=kind, name=quantity) for kind, quantity in quantities],
    )
    if not same_inputs:
        yield note("comparison.inputs_differ")
    elif runs[reference].record.likelihood != runs[name].record.likelihood:
        yield note("comparison.likelihoods_differ")
    elif runs[reference].converged and runs[name].converged:
        yield warning("comparison.should_agree")
    releases = {each: runs[each].record.versions.get("prepcal") for each in (reference, name)}
    if releases[reference] != releases[name]:
        yield note("comparison.releases_differ", releases=releases)
    if not headlines.empty:
        yield from _headlines_moved(runs, name, headlines)


def _headlines_moved(runs: Runs, name: str, headlines: pd.DataFrame) -> Iterator[Notice]:
    reference = next(iter(runs))
    names = Names.of(*runs.values())
    moved = headlines.loc[(headlines["run"] == name) & headlines["differs"]].to_dict("records")
    yield note("comparison.headlines_moved", count=len(moved))
    for row in moved[:_MOST_HEADLINES]:
        yield note(
            "comparison.headline_moved",
            outcome=row["name"],
            cell=row["cell"],
            label=names.outcome(row["name"]),
            cell_label=names.cell(row["name"], row["cell"]),
            before=[row[end] - row[f"{end}_difference"] for end in ENDS],
            after=[row[end] for end in ENDS],
            effective_before=runs[reference].record.ess_min or 1,
            effective_after=runs[name].record.ess_min or 1,
            unit=plain_unit(row["unit"]),
        )


def _cheapest(costs: pd.DataFrame) -> Iterator[Notice]:
    """The cheapest run beside the cheapest of another method, without compiling and with it."""
    if len(set(costs["method"])) < 2:
        return
    for column, with_compiling in (("effective_per_second", False), ("effective_per_second_with_compiling", True)):
        best, *rest = costs.sort_values(column, ascending=False).to_dict("records")
        rival = next(row for row in rest if row["method"] != best["method"])
        ratio = best[column] / rival[column]
        yield note(
            "comparison.same_cost" if ratio < _CLEARLY_CHEAPER else "comparison.cheaper",
            with_compiling=with_compiling,
            run=best["run"],
            method=METHOD_NAMES.get(best["method"], best["method"]),
            rival=rival["run"],
            rival_method=METHOD_NAMES.get(rival["method"], rival["method"]),
            ratio=ratio,
        )


def input_differences(runs: Runs) -> list[Notice]:
    """A note of each option, prior and target that is not the same in all the runs."""
    shown = {name: _inputs(run, mark_windows=True) for name, run in runs.items()}
    brief = {name: _inputs(run, mark_windows=True, digits=3) for name, run in runs.items()}
    # A run whose every target is a window cannot show which would be a hard limit anyway.
    any_window = any(run.record.likelihood == "window" for run in runs.values())
    compared = [_inputs(run, mark_windows=not any_window) for run in runs.values()]
    notices = []
    for kind, name in dict.fromkeys(key for inputs in shown.values() for key in inputs):
        if len({inputs.get((kind, name)) for inputs in compared}) > 1:
            in_full, rounded = ({run: each[run].get((kind, name)) for run in runs} for each in (shown, brief))
            by_run = rounded if len(set(rounded.values())) == len(set(in_full.values())) else in_full
            notices.append(note("comparison.input_differs", kind=kind, name=name, by_run=by_run))
    return notices


def _inputs(run: StoredRun, mark_windows: bool, digits: int = 6) -> dict[tuple[str, Any], str]:
    """Each input as it is shown, by its kind and name. `digits` are those of the targets' bounds."""
    record = run.record
    inputs: dict[tuple[str, Any], str] = {("model", ""): f"{record.model} ({record.model_class})"}
    for name, value in record.options.items():
        inputs["option", plain_name(name, {})] = str(value)
    for name, digest in record.input_hashes.items():
        if name not in _DESCRIBED:
            inputs["file", name] = digest[:12]
    for row in run.parameters.to_dict("records"):
        inputs["prior", row["name"]] = prior_in_words(row)
    for first, second, correlation in record.prior_correlations:
        inputs["correlation", tuple(sorted((first, second)))] = number(correlation, 6)
    surveys: dict[str, list[str]] = {}
    for row in run.targets.to_dict("records"):
        is_marked = mark_windows and row["likelihood"] == "window" and record.likelihood != "window"
        surveys.setdefault(quantity_name(row), []).append(_survey_in_words(row, is_marked, digits))
    return inputs | {("target", name): " and ".join(sorted(each)) for name, each in surveys.items()}


def _survey_in_words(row: Mapping[Any, Any], is_hard_limit: bool, digits: int) -> str:
    factor, unit = shown_unit(row["unit"])
    figure = number(factor * row["estimate"], 6)
    low, high = (number(factor * row[end], digits) for end in ("low", "high"))
    parts = [f"{figure} ({low} to {high}) {unit}"]
    for column, usual in _USUAL.items():
        if is_given(row.get(column)) and row[column] != usual:
            parts.append(f"{plain_name(column, ERROR_NAMES)} {row[column]}")
    if is_hard_limit:
        parts.append("a hard limit")
    return ", ".join(parts).strip()


def bayes_factors(runs: Runs) -> list[dict[str, Any]]:
    """For each run after the first: `log_bayes_factor` in its favour and its `error`, or else `why_not`."""
    reference, *others = runs
    rows = []
    for name in others:
        row = {"run": name, "against": reference, "log_bayes_factor": None, "error": None, "why_not": ""}
        found = _log_bayes_factor(runs, reference, name)
        if isinstance(found, Notice):
            row["why_not"] = str(found)
        else:
            row["log_bayes_factor"], row["error"] = found
        rows.append(row)
    return rows


def _bayes_factor_notice(runs: Runs, reference: str, name: str) -> Notice:
    found = _log_bayes_factor(runs, reference, name)
    if isinstance(found, Notice):
        return note("comparison.no_bayes_factor", reference=reference, run=name, reason=found)
    log_factor, error = found
    factor = note(
        "comparison.bayes_factor",
        better=name if log_factor >= 0 else reference,
        worse=reference if log_factor >= 0 else name,
        factor=exp(min(abs(log_factor), 700)),  # Beyond that, it would overflow.
        log_factor=abs(log_factor),
        error=error,
    )
    return note("likelihood.if_same_data", factor=factor) if _has_extra(runs[name]) else factor


def _log_bayes_factor(runs: Runs, reference: str, name: str) -> tuple[float, float] | Notice:
    """The log of the factor in favour of `name`, with its error, or else the reason that it would mean nothing."""
    for each in (reference, name):
        if not runs[each].converged:
            return note("comparison.because_untrusted", run=each)
    if runs[reference].record.likelihood != runs[name].record.likelihood:
        return note("comparison.because_likelihoods")
    if _fitted_data(runs[reference]) != _fitted_data(runs[name]):
        return note("comparison.because_targets")
    if _has_extra(runs[reference]) != _has_extra(runs[name]):
        return note("likelihood.only_in_one")
    first = _log_evidence(runs[reference].record)
    second = _log_evidence(runs[name].record)
    if first is None or second is None:
        return note("comparison.because_no_evidence", run=reference if first is None else name)
    return second[0] - first[0], hypot(first[1], second[1])


def _has_extra(run: StoredRun) -> bool:
    return bool(Posterior(run).extra_terms.size)


def _fitted_data(run: StoredRun) -> Counter[tuple[str, ...]]:
    """The fitted targets, in any order."""

    def text(cell: Any) -> str:
        if not is_given(cell):
            return ""
        return cell if isinstance(cell, str) else f"{cell:.10g}"

    surveys: Counter[tuple[str, ...]] = Counter()
    for row in run.targets.to_dict("records"):
        if row["weight"] > 0:
            # Any other family's bounds follow from its figures, and from the model's errors.
            bounds = ("low", "high") if row["likelihood"] in ("interval", "window") else ()
            cells = [text(row.get(column)) for column in (*_DATA, *bounds)]
            surveys[quantity_name(row), *cells] += 1
    return surveys


def _log_evidence(record: RunRecord) -> tuple[float, float] | None:
    figure = record.log_evidence
    error = record.log_evidence_error
    if figure is None or error is None or not isfinite(figure + error):
        return None
    return figure, error


def evidence_in_words(record: RunRecord) -> str:
    """A run's log evidence with its Monte Carlo error, if it has one."""
    found = _log_evidence(record)
    return with_error(*found) if found else ""
