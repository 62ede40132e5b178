"""Bayes factors between runs, where they mean something."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import exp, hypot, isfinite, log
from typing import Any

from ...core.words import is_given, number, with_error
from ..stored.stored_run import StoredRun
from ..stored.summary import quantity_name

# What was observed, and how it is read. A bias, a dispersion or the size of an error is the model's, and may differ.
_DATA = (
    *("estimate", "level", "weight", "design_effect", "likelihood"),
    *("positive", "tested", "events", "person_years", "se"),
)
# Kass and Raftery's (1995, JASA 90:773) scale, by each step's lowest factor.
_STRENGTHS = ((150, "very strong"), (20, "strong"), (3, "positive"), (1, "hardly any"))


def data_of(record: StoredRun) -> Counter[tuple[str, ...]]:
    """The fitted targets, in any order."""

    def text(cell: Any) -> str:
        return "" if not is_given(cell) else cell if isinstance(cell, str) else f"{cell:.10g}"

    fitted = [row for row in record.targets.to_dict("records") if row["weight"] > 0]
    # Any other form's bounds follow from its figures, and from the model's errors.
    bounds = dict.fromkeys(("interval", "window"), ("low", "high"))
    return Counter(
        (quantity_name(row), *(text(row.get(key)) for key in (*_DATA, *bounds.get(row["likelihood"], ()))))
        for row in fitted
    )


def _evidence(info: Mapping[str, Any]) -> tuple[float, float] | None:
    figure, error = info.get("log_evidence"), info.get("log_evidence_error")
    return (figure, error) if figure is not None and error is not None and isfinite(figure + error) else None


def evidence_in_words(info: Mapping[str, Any]) -> str:
    """A run's log evidence with its Monte Carlo error, if it has one."""
    return with_error(*found) if (found := _evidence(info)) else ""


def bayes_factors(records: Mapping[str, StoredRun]) -> list[dict[str, Any]]:
    """For each run after the first: `log_bayes_factor` in its favour and its `error`, or else `why_not`."""
    reference, *others = records
    found = []
    for name in others:
        why_not = next(_obstacles({each: records[each] for each in (reference, name)}), "")
        factor = error = None
        first, second = (_evidence(records[each].info) for each in (reference, name))
        if first and second and not why_not:
            factor, error = second[0] - first[0], hypot(first[1], second[1])
        found.append(
            {"run": name, "against": reference, "log_bayes_factor": factor, "error": error, "why_not": why_not}
        )
    return found


def _obstacles(pair: Mapping[str, StoredRun]) -> Iterator[str]:
    first, second = pair.values()
    yield from (f"{name} failed its checks" for name, record in pair.items() if not record.converged)
    if first.info["likelihood"] != second.info["likelihood"]:
        yield "their likelihoods differ"
    if data_of(first) != data_of(second):
        yield "they were fitted to different targets"
    for name, record in pair.items():
        if not _evidence(record.info):
            yield f"{name} has no log evidence, which fit gives with --method smc or --method importance"


def bayes_factor_in_words(found: Mapping[str, Any]) -> str:
    pair = found["run"], found["against"]
    if found["why_not"]:
        return f"There is no Bayes factor between {pair[1]} and {pair[0]}: {found['why_not']}."
    size, error = abs(found["log_bayes_factor"]), found["error"]
    better, worse = pair if found["log_bayes_factor"] >= 0 else pair[::-1]
    factor = "over a million" if size > log(1e6) else number(exp(size), 2 if error < 0.1 else 1)
    opening = f"The Bayes factor for {better} over {worse} is {factor} (its log is {with_error(size, error)})"
    if size <= 2 * error:
        return f"{opening}: within Monte Carlo error, the data favour neither."
    strength = next(words for least, words in _STRENGTHS if size >= log(least))
    return f"{opening}: {strength} evidence. It depends on the priors' widths, even where the posteriors do not."
