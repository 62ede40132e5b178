"""One study with its windows, as every method meets it, and what a method hands back."""

import pickle
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from _stopwatch import GOAL

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.nuts import judge_chains
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.search import starting_points
from prepcal.calibrate.likelihood.surveys import penalised_log_likelihood
from prepcal.calibrate.likelihood.windows import Windows, log_shoulders
from prepcal.models.ode import CompartmentalModel

from . import twins
from .plain_equations import PlainEquations

CHAINS = 2


@dataclass
class Result:
    """`seconds` gave the `effective` draws, after `tuning`. `per_call` is a gradient's or a sample's seconds.

    `gap` is the density's largest relative error beside ours. `picked` names the methods that one of our fits used.
    """

    compiling: float = 0.0
    tuning: float = 0.0
    seconds: float = np.nan
    effective: float = np.nan
    per_call: float = np.nan
    values: np.ndarray | None = None
    gap: float = np.nan
    remark: str = ""
    counts: dict[str, float] = field(default_factory=dict)
    picked: str = ""
    unused_pilot: float = 0.0
    megabytes: float = np.nan

    @property
    def is_bound(self) -> bool:
        """Whether it gave no draws, so that `warm` is only the least that it would take."""
        return not self.effective > 0

    @property
    def warm(self) -> float:
        # Where none of the samples fit, fewer than 3 could have been expected to, with 95% confidence.
        scale = 1 if np.isnan(self.effective) else GOAL / (self.effective or 3)
        return self.tuning + self.seconds * scale


class Contest:
    def __init__(self, name: str, folder: Path, cap: float, limit: float = 0, draws: int = 0) -> None:
        """A method with no gradient samples for `cap` seconds at most, and one of our samplers for `limit`.

        `draws` shortens our chains.
        """
        self.limit, self.draws = limit, draws
        self.study, self.folder, self.cap = load_study(name, likelihood="window"), folder, cap
        self.windows, self.names = Windows.of(self.study), self.study.priors.names
        self.queries = [self.study.targets[row].query for row in self.windows.rows]
        self.rng, started = np.random.default_rng(1), time.process_time()
        self.prior = draw_prior(self.study, self.rng)
        self.starts = starting_points(self.study, self.prior.normals, self.prior.predicted)
        self.setting_up = time.process_time() - started

    def ours(self, method: str) -> Result:
        return pickle.loads((self.folder / f"{self.study.name} {method}").read_bytes())

    def equations(self) -> PlainEquations | None:
        model = self.study.model
        return PlainEquations(model, self.names, self.queries) if isinstance(model, CompartmentalModel) else None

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
        """Chains of parameter values, cut to the windows."""
        sample = judge_chains(self.study, self.study.priors.to_normals(values), {}, {})
        return Result(effective=sample.verdict.ess_min, values=sample.chains.values, **figures)

    def at_our_pace(self, **figures: Any) -> Result | None:
        """For a gradient so slow that our own number of them would outlast the cap."""
        ours, per_call = self.ours("prepcal NUTS"), figures["per_call"]
        if not ours.counts:
            raise RuntimeError("our NUTS took no gradient, so nothing says how long this peer would take.")
        if per_call * sum(ours.counts.values()) <= 4 * self.cap:
            return None
        tuning, seconds = (per_call * ours.counts[phase] for phase in ("tuning", "sampling"))
        return Result(tuning=tuning, seconds=seconds, effective=ours.effective, remark="from its gradient", **figures)

    def filtered(self, batch: Any, size: int, **figures: Any) -> Result:
        kept, started = [], time.process_time()
        while sum(map(len, kept)) < GOAL and time.process_time() - started < self.cap:
            kept.append(batch(len(kept)))
        values, seconds, samples = np.concatenate(kept)[None], time.process_time() - started, size * len(kept)
        counts = {"samples": samples}
        return Result(
            seconds=seconds,
            effective=values.shape[1],
            per_call=seconds / samples,
            values=values,
            counts=counts,
            **figures,
        )
