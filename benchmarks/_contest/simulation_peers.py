"""Peers that need no gradient."""

import time
from typing import Any

import numpy as np
from scipy.stats import qmc

from prepcal.calibrate.likelihood.surveys import penalised_log_likelihood

from .contest import CAP, Contest
from .result import Result

_BATCH = 5000  # Its arrays stay in the processor's cache.


def numpy_lhs(contest: Contest) -> Result:
    def predict(values: np.ndarray) -> np.ndarray:
        return contest.twin(np, values.T.copy()).T

    def batch(number: int) -> np.ndarray:
        shares = qmc.LatinHypercube(len(contest.study.priors.free), rng=number).random(_BATCH)
        predicted = predict(values := contest.study.priors.from_shares(shares))
        return values[((predicted >= contest.windows.low) & (predicted <= contest.windows.high)).all(axis=1)]

    with np.errstate(all="ignore"):
        gap = contest.gap(lambda values: contest.shoulders(np, predict(values)))
        return contest.filtered(batch, _BATCH, gap=gap)


def emcee_ensemble(contest: Contest) -> Result:
    """On our compiled model, which is quicker than the NumPy twin."""
    import emcee

    study, dimension = contest.study, contest.starts.shape[1]

    def log_density(normals: np.ndarray) -> np.ndarray:
        values = study.priors.from_normals(normals)
        return penalised_log_likelihood(study, values, study.predictor(values)) - (normals**2).sum(axis=1) / 2

    walkers, moves = max(3 * dimension, 100), [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=0.05), 0.1)]
    best = np.argsort(-log_density(contest.prior.normals) - (contest.prior.normals**2).sum(axis=1) / 2)[:walkers]
    sampler = emcee.EnsembleSampler(walkers, dimension, log_density, moves=moves, vectorize=True)
    started, kept = time.process_time(), []
    for step, state in enumerate(sampler.sample(contest.prior.normals[best], iterations=None, store=False)):
        if step % 10 == 0:
            kept.append(state.coords.copy())
        if (seconds := time.process_time() - started) > CAP:
            break
    chain = np.array(kept[len(kept) // 4 :])
    with np.errstate(invalid="ignore"):  # A walker that never moved has no autocorrelation time.
        memory = emcee.autocorr.integrated_time(chain, tol=0).max()
    if not len(chain) > 10 * memory > 0 or len(chain) < 100:
        return Result(contest.compiling_predictions, seconds=seconds, remark="did not mix")
    values = study.priors.from_normals(chain[:: int(memory) + 1].reshape(-1, dimension))
    inside = contest.windows.inside(study.predictor(values)).all(axis=1)
    effective = len(chain) * walkers / memory * inside.mean()
    return Result(contest.compiling_predictions, seconds / 4, 3 * seconds / 4, effective, values=values[inside][None])


def pyabc_smc(contest: Contest) -> Result:
    """On our compiled model too, with the distance outside the windows brought down to 0."""
    import pyabc

    keys = [f"z{at:03}" for at in range(contest.starts.shape[1])]
    study, windows, started = contest.study, contest.windows, time.process_time()

    class Normals(pyabc.DistributionBase):
        def rvs(self, *_: Any, **__: Any) -> Any:
            return pyabc.Parameter(dict(zip(keys, contest.rng.standard_normal(len(keys)), strict=True)))

        def pdf(self, x: Any) -> float:
            return float(np.exp(-sum(x[key] ** 2 for key in keys) / 2))

    def model(x: Any) -> dict[str, float]:
        if time.process_time() - started > CAP:
            raise TimeoutError
        predicted = study.predictor(study.priors.from_normals(np.array([[x[key] for key in keys]])))[0, windows.rows]
        return {"distance": float(np.nan_to_num(np.sqrt(-contest.shoulders(np, predicted)), nan=1e9))}

    options = {"population_size": 500, "eps": pyabc.QuantileEpsilon(alpha=0.25), "sampler": pyabc.SingleCoreSampler()}
    smc = pyabc.ABCSMC(model, Normals(), lambda found, _: found["distance"], **options)
    smc.new("sqlite://", {"distance": 0.0})
    try:
        table, weights = smc.run(minimum_epsilon=0).get_distribution()
    except TimeoutError:
        return Result(contest.compiling_predictions, seconds=CAP, remark="did not reach the windows")
    except AssertionError:
        return Result(
            contest.compiling_predictions, seconds=time.process_time() - started, remark="its weights collapsed"
        )
    seconds, effective = time.process_time() - started, 1 / np.sum(weights**2)
    values = study.priors.from_normals(table[keys].to_numpy()[contest.rng.choice(len(weights), 2000, p=weights)])
    return Result(contest.compiling_predictions, seconds=seconds, effective=effective, values=values[None])
