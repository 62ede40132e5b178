"""One study as every method meets it: `national` with its likelihoods, and the others with their windows."""

import pickle
import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from _commands import COUNTRY

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.nuts import judge_chains
from prepcal.calibrate.inference.prior_draws import PriorDraws, draw_prior
from prepcal.calibrate.inference.search import starting_points
from prepcal.calibrate.likelihood.surveys import penalised_log_likelihood
from prepcal.calibrate.likelihood.windows import Windows, log_shoulders
from prepcal.diagnostics.comparing.comparison import FALSE_ALARM, Quantity, differences

from . import AUTO, NUTS, twins
from .result import GOAL, Result

CHAINS = 2
CAP = 6
"""The seconds for which a method with no gradient may sample."""
_FEWEST_TO_COMPARE = 30


class Contest:
    def __init__(self, name: str, folder: Path) -> None:
        self.study = load_study(name) if name == COUNTRY else load_study(name, likelihood="window")
        self.folder = folder
        self.windows, self.names = Windows.of(self.study), self.study.priors.names
        self.queries = [self.study.targets[row].query for row in self.windows.rows]
        self.rng = np.random.default_rng(1)

    @cached_property
    def prior(self) -> PriorDraws:
        return draw_prior(self.study, self.rng)

    @cached_property
    def starts(self) -> np.ndarray:
        return starting_points(self.study, self.prior.normals, self.prior.predicted)

    def ours(self, method: str) -> Result:
        return pickle.loads((self.folder / f"{self.study.name} {method}.pickle").read_bytes())

    @property
    def compiling_predictions(self) -> float:
        """What a method that calls our compiled model would pay for it, with empty caches."""
        return self.ours(AUTO).counts["setting up"]

    def twin(self, xp: Any, values: Any, scan: Any = None) -> Any:
        p = {name: values[at] for at, name in enumerate(self.names)}
        is_static = self.study.model.period is None
        return xp.stack(twins.scaleup(xp, p, self.queries) if is_static else twins.hillbrow(xp, p, self.queries, scan))

    def shoulders(self, xp: Any, predicted: Any) -> Any:
        return log_shoulders(xp, predicted, *self.windows.numbers).sum(axis=-1)

    def gap(self, log_likelihood: Any) -> float:
        """At prior draws near the windows, where the shoulders are steep."""
        values = self.study.priors.from_normals(self.starts[-8:])
        ours = penalised_log_likelihood(self.study, values, self.study.predictor(values))
        return float(np.max(np.abs(log_likelihood(values) - ours) / (1 - ours)))

    def judged(self, values: np.ndarray, **figures: Any) -> Result:
        """Chains of parameter values, cut to any windows, and counted by our own gate."""
        sample = judge_chains(self.study, self.study.priors.to_normals(values), {}, {})
        return Result(effective=sample.verdict.ess_min, values=sample.chains.values, **figures)

    def at_our_pace(self, **figures: Any) -> Result | None:
        """For a gradient so slow that our own number of them would take long."""
        ours, per_call = self.ours(NUTS), figures["per_call"]
        if per_call * sum(ours.counts.values()) <= 2 * CAP:
            return None
        tuning, seconds = (per_call * ours.counts[phase] for phase in ("tuning", "sampling"))
        scaled_by = "its time for a gradient, at the number that our NUTS takes"
        return Result(tuning=tuning, seconds=seconds, effective=ours.effective, scaled_by=scaled_by, **figures)

    def filtered(self, batch: Any, size: int, **figures: Any) -> Result:
        kept, started = [], time.process_time()
        while sum(map(len, kept)) < GOAL and time.process_time() - started < CAP:
            kept.append(batch(len(kept)))
        values, seconds = np.concatenate(kept)[None], time.process_time() - started
        per_call = seconds / (size * len(kept))
        return Result(seconds=seconds, effective=values.shape[1], per_call=per_call, values=values, **figures)


def agreement(result: Result, reference: Result) -> str:
    """Every parameter's median and interval, as `compare` tests them; or else the density at a few draws."""
    if result.values is None or reference.values is None or result.effective < _FEWEST_TO_COMPARE:
        return "" if np.isnan(result.gap) else f"density within {result.gap:.0e} of ours"
    p_values = [
        p_value
        for pair in zip(np.moveaxis(reference.values, -1, 0), np.moveaxis(result.values, -1, 0), strict=True)
        if np.ptp(pair[0])
        for _, p_value in differences(*(Quantity(x, "", "") for x in pair), (reference.effective, result.effective))
    ]
    return "the same posterior as auto" if min(p_values) >= FALSE_ALARM / len(p_values) else "ANOTHER POSTERIOR"
