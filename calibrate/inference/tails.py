"""Whether draws miss a tail of the posterior, which no statistic of those draws alone can show.

Chains are held against the earlier attempts that they replace. Weighted samples are scouted, as follows.

A place's stake is the share of all the weight that one sample there would carry. The variance of a tail's estimated
mass is the posterior's mean, over that tail, of the stake. So scouts are moved by MCMC over the posterior times the
stake, which draws them to wherever there is mass and the proposal is thin. The share of them that ends in a tail is
that tail's share of the variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.notices import Notice, failure
from ...diagnostics.sampling.convergence import MIN_ESS
from ...diagnostics.sampling.psis import resample
from ..studies.study import Study
from .moves import Kernel, Particles
from .optima import Findings
from .posterior import Evaluation, LogPosterior
from .sample import ChainDraws, quantities_of

type LogWeight = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""A sample's log weight, from its normals, its parameters' values, its predictions and its log likelihood."""

# The mass beyond each end of a 95% interval. No stake counts for more, since no more than the tail can be lost.
_TAIL = 0.025
# The chance that any tail fails, if each is worth this many effective draws, or else as many as all the samples are.
_FALSE_ALARMS = 0.001
_SOUND_ESS = 2 * MIN_ESS
_SCOUTS = 300
_STAGES = 4
_MOVES_IN_A_STAGE = 3
# The chance that chains which lack no tail are made to run again.
_NEEDLESS_RETRIES = 0.02
# Draws in a tail that are no further apart than this belong to one visit.
_DRAWS_IN_A_VISIT = 10


@dataclass(frozen=True)
class Scouting:
    """Where the scouts ended, a failure if they found a tail too thinly sampled, and their runs of the model."""

    normals: np.ndarray
    failures: list[Notice]
    runs: int


def scout_tails(
    study: Study,
    found: Findings,
    chains: ChainDraws,
    samples: tuple[np.ndarray, np.ndarray],
    log_weight: LogWeight,
    rng: np.random.Generator,
) -> Scouting:
    """Test both tails of each quantity in `chains`, which were resampled from `samples`: normals and log weights.

    The scouts have a stream of their own, so `rng` goes on as if they had never been sent.
    """
    (rng,) = rng.spawn(1)
    normals, log_weights = samples
    staked = _Staked(study, log_weight, np.logaddexp.reduce(log_weights))
    stakes = staked.stakes(log_weights)
    variances = np.exp(log_weights - staked.log_total) * stakes
    starts = resample(variances[None], _SCOUTS, rng)[0]
    evaluated = staked.evaluate(normals[starts])
    scouts = Particles(normals[starts], evaluated.log_likelihood, evaluated.inside)
    kernel = Kernel(staked, found, None, rng)
    for _ in range(_STAGES):  # Each fits its moves anew, so that others follow the first scouts into a tail.
        kernel.spread(scouts, power=1, correlation=-1, most=_MOVES_IN_A_STAGE, constrained=True)

    # The samples know the variance that arises where stakes are low, and the scouts what share of the whole that is.
    values, predicted, _, ended = staked.weigh(scouts.normals)
    low = np.median(stakes[starts]) * (1 + 1e-6)
    variance = variances[stakes <= low].sum() / max(np.mean(staked.stakes(ended) <= low), 1 / _SCOUTS)
    counts, names = _scouts_in_tails(study, chains, ChainDraws(values[None], predicted[None]))
    # What a tail would be worth if it held every scout.
    least_ess = _TAIL * (1 - _TAIL) / variance
    ess = least_ess * _SCOUTS / max(counts.max(), 1)
    sound_ess = min(_SOUND_ESS, 1 / variances.sum())
    chance = special.bdtrc(counts.max() - 1, _SCOUTS, min(least_ess / sound_ess, 1))
    if ess >= MIN_ESS or chance >= _FALSE_ALARMS / counts.size:
        return Scouting(scouts.normals, [], staked.runs)
    is_upper, column = divmod(int(counts.argmax()), len(names))
    thin = failure(
        "gate.thin_tail",
        quantity=names[column],
        is_target=column >= len(study.priors.free),
        is_upper=bool(is_upper),
        ess=ess,
        needed=MIN_ESS,
    )
    return Scouting(scouts.normals, [thin], staked.runs)


def _scouts_in_tails(study: Study, chains: ChainDraws, scouts: ChainDraws) -> tuple[np.ndarray, list[str]]:
    """How many scouts lie below each quantity's 95% interval, and in a second row above it; and the names."""
    values = np.concatenate([*chains.values, *scouts.values])
    predicted = np.concatenate([*chains.predicted, *scouts.predicted])
    (quantities,), names = quantities_of(study, ChainDraws(values[None], predicted[None]))
    drawn, scouted = np.split(quantities, [-_SCOUTS])
    lower, upper = np.quantile(drawn, [_TAIL, 1 - _TAIL], axis=0)
    return np.array([(scouted < lower).sum(axis=0), (scouted > upper).sum(axis=0)]), names


class _Staked(LogPosterior):
    """The posterior times the stake. `log_total` is of all the samples' weights."""

    def __init__(self, study: Study, log_weight: LogWeight, log_total: float) -> None:
        super().__init__(study)
        self._log_weight = log_weight
        self.log_total = log_total

    def stakes(self, log_weights: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(log_weights - self.log_total, np.log(_TAIL)))

    def weigh(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray, Evaluation, np.ndarray]:
        """The parameters' values at these points, the predictions, the posterior's own verdict, and the log weights."""
        values, predicted = self._run(normals)
        evaluated = self.evaluate_predicted(values, predicted)
        with np.errstate(invalid="ignore"):
            log_weights = self._log_weight(normals, values, predicted, evaluated.log_likelihood)
        return values, predicted, evaluated, np.where(np.isnan(log_weights), -np.inf, log_weights)

    def evaluate(self, normals: np.ndarray) -> Evaluation:
        _, _, evaluated, log_weights = self.weigh(normals)
        with np.errstate(divide="ignore"):
            return evaluated._replace(log_likelihood=evaluated.log_likelihood + np.log(self.stakes(log_weights)))


def lost_tails(
    chains: np.ndarray, earlier: Sequence[np.ndarray], names: Sequence[str], is_plausible: Callable[[np.ndarray], bool]
) -> list[Notice]:
    """A failure if `earlier` chains, which diverged, often went further into some tail than these `chains` ever did.

    Chains diverge where the posterior is hard, so a retry can be free of divergences merely because it never went
    there. If both sample one distribution, each of the furthest visits is an earlier chain's with a chance equal to
    their share of the draws. Only visits to draws that are still plausible count, since the solver's step may differ.
    """
    earlier_draws = sum(len(chain) for chain in earlier)
    share = earlier_draws / (earlier_draws + chains.shape[0] * chains.shape[1])
    by_chance = np.log(_NEEDLESS_RETRIES / (2 * len(names))) / np.log(share)
    for is_upper, sign in ((True, 1), (False, -1)):
        furthest = (sign * chains).max(axis=(0, 1))
        for column, name in enumerate(names):
            visits = [draw for chain in earlier for draw in _visits(chain, sign * chain[:, column] > furthest[column])]
            if len(visits) > by_chance and (count := sum(map(is_plausible, visits))) > by_chance:
                return [failure("gate.lost_tail", parameter=name, is_upper=is_upper, visits=count)]
    return []


def _visits(chain: np.ndarray, is_beyond: np.ndarray) -> np.ndarray:
    """The first draw of each of a chain's visits to a tail."""
    positions = np.flatnonzero(is_beyond)
    return chain[positions[np.diff(positions, prepend=-np.inf) > _DRAWS_IN_A_VISIT]]
