"""What the first screen and the terminal both warn of. None of it changes a run's verdict."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...core.names import plain_name, within_sentence
from ...core.words import listed, number
from ..sampling.modes import modes_warning
from ..stored.names import Names
from ..stored.stored_run import StoredRun
from .whole_fit import POOR_FIT

_MOST_PRIORS = 3
# By a pattern's shape and sign.
_PATTERNS = {
    ("trend", 1): "rise with time: the surveys start below the model and end above it",
    ("trend", -1): "fall with time: the surveys start above the model and end below it",
    ("bend", 1): "bend with time: the surveys lie above the model at each end, and below it between",
    ("bend", -1): "bend with time: the surveys lie below the model at each end, and above it between",
    ("level", 1): "run with the group: these surveys lie above the model",
    ("level", -1): "run with the group: these surveys lie below the model",
}


def model_warnings(record: StoredRun) -> list[str]:
    info, sentences = record.info, modes_warning(record.info)
    found = info.get("criticism")
    if not found:
        return sentences
    if info["fit_p_value"] < POOR_FIT:
        sentences.append(
            f"The model does not fit the surveys as a whole ({whole_fit_in_words(info)}). Its intervals assume that "
            "it does, so they may be too narrow or misplaced."
        )
    words = Names.of(record)
    return [*sentences, *_patterns(found["patterns"], words.labels), *_conflicts(found["prior_conflicts"], words)]


def whole_fit_in_words(info: Mapping[str, Any]) -> str:
    found, p = info["criticism"], info["fit_p_value"]
    size, freedom = (number(round(found[key], 1), 2) for key in ("chi_square", "degrees_of_freedom"))
    chance = "under 0.001" if p < 0.001 else "over 0.9" if p > 0.9 else f"= {number(p, 1)}"
    return f"chi-square {size} on {freedom} degree{'s' * (freedom != '1')} of freedom, p {chance}"


def _patterns(found: Sequence[Mapping[str, Any]], labels: Mapping[str, str]) -> Iterator[str]:
    def whose(pattern: Mapping[str, Any]) -> str:
        measure, group = (plain_name(pattern[key], labels) for key in ("measure", "group"))
        return f"{measure} ({within_sentence(group)})" if measure and group else measure or group

    for kind in dict.fromkeys((each["shape"], each["sign"]) for each in found):
        alike = [each for each in found if (each["shape"], each["sign"]) == kind]
        # A whole measure or group is named only if none of its own series is.
        series = [each for each in alike if each["measure"] and each["group"]]
        named = [
            each
            for each in alike
            if each in series or not any(one[key] == each[key] for one in series for key in ("measure", "group"))
        ]
        yield f"The residuals of {listed([*map(whose, named)])} {_PATTERNS[kind]}."


def _conflicts(found: Sequence[Mapping[str, Any]], words: Names) -> Iterator[str]:
    for each in found[:_MOST_PRIORS]:
        targets = listed([words.quantity("target", name) for name in each["targets"]], 2) or "the data"
        yield (
            f"The prior of {words.parameter(each['parameter'])} conflicts with {targets}: the data "
            f"ask for a {'higher' if each['side'] == 'high' else 'lower'} value. The fit is a compromise that "
            "neither may support, so check both."
        )
    if others := [words.parameter(each["parameter"]) for each in found[_MOST_PRIORS:]]:
        yield f"The data pull against the priors of {listed(others, 6)} too."
