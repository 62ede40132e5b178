"""Simulates candidate surveys on a run's draws, and finds what each is worth at each size."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ...core.errors import Faults
from ...core.words import percent
from ...diagnostics.decision.sample_information import BLOCKS, SimulatedSurvey
from ...diagnostics.decision.survey_worth import Question, Worth
from ...diagnostics.stored.pooled import FEWEST_DRAWS, Pooled
from ..studies.simulating.simulation import in_order
from ..studies.study import Study
from ..studies.surveyed_inputs import input_of
from .candidate import Candidate

_RESULTS_SIMULATED = 32_000
_FEWEST_CLOUDS = 6
# The curve against size runs over these powers of 2, and on to the last while more still pays.
_POWERS, _HIGHEST_POWER = range(-4, 5), 10


def true_values(
    study: Study, values: np.ndarray, candidates: Sequence[Candidate], notes: list[str]
) -> list[np.ndarray]:
    """What each candidate would measure, in each of these rows of parameter values."""
    model, draws, faults = study.model, study.draws(values), Faults()
    designs = [candidate.design for candidate in candidates]
    found = {design.query: draws[name] for design in designs if (name := input_of(design, model))}
    if queries := in_order(design.query for design in designs if design.query not in found):
        answers = draws.simulate(queries) if study.simulation else draws.evaluate(lambda p: model.predict(p, queries))
        found |= zip(queries, answers.T, strict=True)
    for design in designs:
        truth, where = found[design.query], f"{design.where}: " if design.where else ""
        known = truth[np.isfinite(truth)]
        if len(known) < FEWEST_DRAWS:
            faults.add(
                f"{where}the model gives {design.name} in only {len(known)} draws. Choose another date or group."
            )
        elif not design.may_be_negative and (
            known.min() < -1e-9 or (design.kind == "proportion" and known.max() > 1 + 1e-9)
        ):
            faults.add(
                f"{where}the model gives {design.name} values from {known.min():.3g} to {known.max():.3g}, which no "
                f"survey of a {design.kind} could show. Check its equations at that date."
            )
        elif len(known) < len(truth):
            share = percent(1 - len(known) / len(truth))
            notes.append(f"The model cannot give {design.name} in {share} of draws, which are left out.")
    faults.raise_any()
    return [found[design.query] for design in designs]


class Valuer:
    """`parameters` holds each one's value in every draw."""

    def __init__(self, pooled: Pooled, parameters: dict[str, np.ndarray], questions: Sequence[Question]) -> None:
        self._parameters, self._questions, count = parameters, questions, len(pooled.posterior)
        self._outcomes = np.array([headline.draws for headline in pooled.headlines]).reshape(-1, count).T
        self._repeats = ceil(_RESULTS_SIMULATED / count)
        # A cloud's particles are related wherever they lie in it, so only whole clouds are independent.
        clouds = (pooled.record.info.get("smc") or {}).get("clouds", 0)
        self._blocks = clouds if clouds >= _FEWEST_CLOUDS else BLOCKS

    def worth(self, candidate: Candidate, truth: np.ndarray, seed: int) -> Worth:
        """Every candidate starts from one seed, so that none depends on which others there are."""
        design, truths = candidate.design, np.tile(truth, (self._repeats, 1))

        def at(multiple: float) -> tuple[np.ndarray, np.ndarray]:
            results = candidate.simulate(truths, self._parameters, multiple, np.random.default_rng(seed))
            survey = SimulatedSurvey(results, self._blocks)
            values = [survey.value(each.stake, each.benefit, each.decision.defined) for each in self._questions]
            return np.array(survey.variance_removed(self._outcomes)), np.reshape(values, (-1, 2)).T

        def gathered() -> Worth:
            multiples = np.array(list(found))
            removed, values = (np.stack(each, axis=1) for each in zip(*found.values(), strict=True))
            return Worth(design.size, multiples, np.asarray(candidate.cost_at(multiples)), *removed, *values)

        least = design.design_effect / design.size if design.size else 1
        multiples = [2.0**power for power in _POWERS if power == 0 or (design.size and 2.0**power >= least)]
        found = {multiple: at(multiple) for multiple in multiples}
        while design.size and max(found) < 2**_HIGHEST_POWER and gathered().pays_to_grow():
            found[2 * max(found)] = at(2 * max(found))
        return gathered()
