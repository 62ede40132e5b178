"""A comparison's verdict, and how the runs' inputs differ, in sentences."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...core.names import ERROR_NAMES, plain_name, plain_unit
from ...core.words import METHOD_NAMES, counted, interval_in_words, is_given, listed, number, prior_in_words, shown_unit
from ..stored.names import Names
from ..stored.stored_run import StoredRun
from ..stored.summary import quantity_name

# The inputs whose contents are compared, where only the hashes of the others are.
_DESCRIBED = ("study.toml", "parameters.csv", "targets.csv", "correlations.csv")


def _priors(record: StoredRun, words: Names) -> dict[str, str]:
    rows = record.parameters.to_dict("records")
    priors = {f"The prior of {words.parameter(row['name'])}": prior_in_words(row) for row in rows}
    pairs = record.info.get("prior_correlations") or []
    return priors | {f"The correlation of {' and '.join(sorted(pair[:2]))}": number(pair[2], 6) for pair in pairs}


def _targets(record: StoredRun, words: Names) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    defaults = {"weight": 1, "level": 0.95, "design_effect": 1}
    defaults |= dict.fromkeys(("bias", "dispersion", "error", "sd", "extra_sd", "shared_sd"))
    for row in record.targets.to_dict("records"):
        factor, unit = shown_unit(row["unit"])
        figure, low, high = (number(factor * row[column], 6) for column in ("estimate", "low", "high"))
        extras = [
            f", {plain_name(key, ERROR_NAMES)} {row[key]}"
            for key, usual in defaults.items()
            if is_given(row.get(key)) and row[key] != usual
        ]
        if row["likelihood"] == "window" and record.info["likelihood"] != "window":
            extras.append(", a hard limit")
        name = words.quantity("target", quantity_name(row))
        found.setdefault(f"The target {name}", []).append(f"{figure} ({low} to {high}) {unit}{''.join(extras)}".strip())
    return {name: " and ".join(sorted(figures)) for name, figures in found.items()}


def _settings(record: StoredRun) -> dict[str, str]:
    options = {f'The option "{plain_name(name, {})}"': str(value) for name, value in record.info["options"].items()}
    hashes = record.info["input_hashes"].items()
    model = {"The model": f"{record.info['model']} ({record.info['model_class']})"}
    return model | options | {f"The hash of {name}": digest[:12] for name, digest in hashes if name not in _DESCRIBED}


def input_differences(records: Mapping[str, StoredRun]) -> list[str]:
    """Each option, prior and target that is not the same in all the runs."""
    words = Names.of(*records.values())
    described = {name: _settings(r) | _priors(r, words) | _targets(r, words) for name, r in records.items()}
    sentences = []
    for subject in dict.fromkeys(subject for found in described.values() for subject in found):
        values = {name: found.get(subject, "absent") for name, found in described.items()}
        # A run whose every target is a window cannot show which would be a hard limit anyway.
        if (
            len({value.replace(", a hard limit", "") if _any_window(records) else value for value in values.values()})
            > 1
        ):
            sentences.append(f"{subject} is {'; '.join(f'{value} in {name}' for name, value in values.items())}.")
    return sentences


def _any_window(records: Mapping[str, StoredRun]) -> bool:
    return any(record.info["likelihood"] == "window" for record in records.values())


def verdict_sentences(
    records: Mapping[str, StoredRun],
    table: pd.DataFrame,
    costs: pd.DataFrame,
    headlines: pd.DataFrame,
    same_inputs: bool,
) -> list[str]:
    """`headlines` holds the rows of `table` that are headline outcomes."""
    sentences = [
        f"NOT TRUSTED: {name} failed its checks, so no conclusion can rest on it. "
        + Names.of(record).reworded(" ".join(record.info["failures"]))
        for name, record in records.items()
        if not record.converged
    ]
    reference, *others = records
    for name in others:
        sentences += _agreement(records, reference, name, table, headlines, same_inputs)
    return [*sentences, *_cheapest(costs.loc[costs["trusted"]])]


def _agreement(
    records: Mapping[str, StoredRun],
    reference: str,
    name: str,
    table: pd.DataFrame,
    headlines: pd.DataFrame,
    same_inputs: bool,
) -> Iterator[str]:
    words, tested = Names.of(*records.values()), table.loc[(table["run"] == name) & table["p_value"].notna()]
    differing = tested.loc[tested["differs"]].sort_values("p_value", kind="stable")
    if tested.empty:
        yield f"{reference} and {name} have no draws of any quantity in common."
    elif differing.empty:
        yield f"{reference} and {name} agree within Monte Carlo error on all {len(tested):,} quantities compared."
    else:
        names = listed(list(dict.fromkeys(map(words.quantity, differing["kind"], differing["name"]))))
        count = f"{len(differing):,} of {len(tested):,} quantities"
        yield f"{reference} and {name} differ beyond Monte Carlo error on {count}: {names}."
        if not same_inputs:
            yield "Their inputs differ too, as listed."
        elif records[reference].info["likelihood"] != records[name].info["likelihood"]:
            yield (
                "That is expected, since their likelihoods differ: a window treats all values inside a survey's "
                "interval alike and forbids the rest, while the interval likelihood weighs them by the survey's error."
            )
        elif records[reference].converged and records[name].converged:
            yield "They sample one distribution, so they should agree. Trust neither until longer runs settle it."
        moved = headlines.loc[(headlines["run"] == name) & headlines["differs"]].to_dict("records")
        if not headlines.empty:
            yield f"{counted(len(moved), 'headline outcome')} moved{':' if moved else '.'}"
        for row in moved[:6]:
            middle, low, high = (row[end] - row[f"{end}_difference"] for end in ("median", "low", "high"))
            before = interval_in_words(middle, low, high, effective=records[reference].info["ess_min"] or 1)
            after = interval_in_words(row["median"], row["low"], row["high"], 1, records[name].info["ess_min"] or 1)
            which = ": ".join(filter(None, (words.outcome(row["name"]), words.cell(row["name"], row["cell"]))))
            yield f"{which}, from {before} to {after}, in {plain_unit(row['unit'])}."


def _cheapest(costs: pd.DataFrame) -> Iterator[str]:
    if len(set(costs["method"])) < 2:
        return
    for column, counting in (("effective_per_second", "Without"), ("effective_per_second_with_compiling", "With")):
        best, *rest = costs.sort_values(column, ascending=False).to_dict("records")
        rival = next(row for row in rest if row["method"] != best["method"])
        ratio = best[column] / rival[column]
        winner, loser = (f"{METHOD_NAMES.get(row['method'], row['method'])} ({row['run']})" for row in (best, rival))
        if ratio < 1.2:
            yield f"{counting} compiling, {winner} and {loser} cost about the same for each effective draw."
        else:
            lead = f"{number(ratio, 2)} times the effective draws a second of {loser}"
            yield f"{counting} compiling, {winner} was the cheaper, with {lead}."
