"""What a method of calibration hands over to be stored, and the gate's verdict on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.notices import Notice
from ...diagnostics.sampling.convergence import Verdict, chain_statistics, is_constant, judge
from ..studies.study import Study


@dataclass(frozen=True)
class ChainDraws:
    """Every parameter's value, the model's value for every target, and the sampler's statistics, by chain and draw."""

    values: np.ndarray
    predicted: np.ndarray
    stats: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, values: np.ndarray, stats: Mapping[str, np.ndarray] | None = None) -> Self:
        """Run the model at these values, for its predictions."""
        shape = (*values.shape[:2], len(study.targets))
        predicted = study.predictor(values.reshape(-1, values.shape[-1])) if values.size else np.empty(shape)
        return cls(values, predicted.reshape(shape), stats or {})

    def take(self, draws: np.ndarray) -> "ChainDraws":
        """The draws at these positions, which have a row for each chain."""
        chain = np.arange(len(draws))[:, None]
        stats = {name: stat[chain, draws] for name, stat in self.stats.items()}
        return ChainDraws(self.values[chain, draws], self.predicted[chain, draws], stats)


@dataclass(frozen=True)
class MethodResult:
    """A method's draws, with the verdict on them.

    Attributes:
        details: What goes into `run.json`, where no key is ever renamed. A sentence among them is a `Notice`.
        uncut: The chains before they were cut to the windows, if they were.
        target_columns: What goes into `targets.csv`.
        normals: The standard normals behind the draws, by chain, and before any cut to the windows.
        summary: What was tried, such as the number of chains.
    """

    method: str
    chains: ChainDraws
    verdict: Verdict
    details: Mapping[str, Any]
    uncut: ChainDraws | None = None
    target_columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    notes: Sequence[Notice] = ()
    normals: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))
    summary: Notice | None = None

    def failing(self, *failures: Notice, first: bool = False) -> Self:
        """A copy with these failures too, after its own or else `first`."""
        earlier = list(self.verdict.failures)
        together = [*failures, *earlier] if first else [*earlier, *failures]
        return replace(self, verdict=replace(self.verdict, failures=together))

    def with_details(self, **details: Any) -> Self:
        return replace(self, details={**self.details, **details})


def gate(study: Study, chains: ChainDraws, *, share_kept: float = 1.0, most_ess: Any = np.inf) -> Verdict:
    """The verdict on a study's chains.

    `most_ess` is a ceiling that is known in some other way: one number, or a bulk and a tail for each quantity.
    """
    table = statistics_of(study, chains)
    table[["ess_bulk", "ess_tail"]] = np.minimum(table[["ess_bulk", "ess_tail"]], most_ess)
    divergences = int(np.sum(chains.stats.get("diverging", 0)))
    verdict = judge(table, divergences, share_kept, targets=study.labels)
    return replace(verdict, failures=[*verdict.failures, *study.impossible(chains.predicted)])


def statistics_of(study: Study, chains: ChainDraws) -> pd.DataFrame:
    """R-hat and ESS for each quantity that the gate judges."""
    return chain_statistics(*quantities_of(study, chains))


def quantities_of(study: Study, chains: ChainDraws) -> tuple[np.ndarray, list[str]]:
    """The draws and names of the free parameters and the targets.

    A target that nothing moves is exempt from the gate, while such a parameter is stuck.
    """
    varying = ~is_constant(chains.predicted)
    names = [prior.name for prior in study.priors.free] + list(compress(study.labels, varying))
    return np.concatenate([study.priors.free_of(chains.values), chains.predicted[..., varying]], axis=-1), names


def positions_where(kept: np.ndarray) -> np.ndarray:
    """For each chain, the positions of its kept draws, trimmed to one length."""
    length = kept.sum(axis=1).min()
    return np.array([np.flatnonzero(chain)[:length] for chain in kept])


def spread_over(count: int, most: int) -> np.ndarray:
    """At most so many positions among `count` draws, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
