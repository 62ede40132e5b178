"""NUTS by plain PyMC and by NumPyro, with the study's own target acceptance and a mass matrix that is not diagonal."""

import time
from typing import Any

import numpy as np
from _timing import seconds_per_call
from scipy import special

from .contest import CHAINS, Contest
from .result import Result


def _priors(contest: Contest) -> dict[str, tuple[np.ndarray, ...]]:
    """By family, in the order of the free parameters: the arguments that PyMC and NumPyro both take."""
    families: dict[str, list[Any]] = {}
    for prior in contest.study.priors.free:
        limits = {"uniform": (prior.low, prior.high), "triangular": (prior.low, prior.high, prior.estimate)}
        families.setdefault(prior.distribution, []).append(limits.get(prior.distribution, prior.numbers[:2]))
    names = {"uniform": "Uniform", "triangular": "Triangular", "beta": "Beta", "lognormal": "LogNormal"}
    return {names[family]: tuple(np.transpose(rows)) for family, rows in families.items()}


def _all_values(contest: Contest, xp: Any, free: list[Any]) -> Any:
    priors = contest.study.priors
    order = [prior.name for prior in priors.free + priors.fixed]
    fixed = np.array([prior.estimate for prior in priors.fixed], dtype=float)
    return xp.concatenate([*free, fixed])[np.array([order.index(name) for name in contest.names])]


def _by_family(contest: Contest, values: np.ndarray) -> dict[str, np.ndarray]:
    priors = _priors(contest)
    ends = np.cumsum([len(first) for first, *_ in priors.values()])[:-1]
    return dict(zip(priors, np.split(contest.study.priors.free_of(values), ends), strict=True))


def _plain_model(contest: Contest) -> tuple[Any, Any]:
    """The PyMC model, and the same as nutpie compiles it."""
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

    def scan(step: Any, state: list[Any], sequences: list[Any]) -> Any:
        return pytensor.scan(lambda *given: step(given[2:], given[:2]), sequences, state, return_updates=False)

    priors = _priors(contest)
    with pm.Model() as model:
        values = _all_values(contest, pt, [getattr(pm, name)(name, *numbers) for name, numbers in priors.items()])
        # Built on a placeholder, or `scan` would take the priors' random generators into its loop.
        x = pt.tensor("x", shape=(len(contest.names),))
        predicted = contest.twin(pt, x, scan)
        pm.Potential("windows", contest.shoulders(pt, graph_replace(predicted, {x: values})))
    return model, nutpie.compile_pymc_model(model)


def plain_pymc(contest: Contest) -> Result:
    import nutpie

    started, priors = time.process_time(), _priors(contest)
    model, compiled = _plain_model(contest)
    compiling, call = time.process_time() - started, compiled.compiled_logp_func.ctypes
    log_prior = model.compile_logp(model.free_RVs, mode="FAST_COMPILE")

    def unbounded(values: np.ndarray) -> list[np.ndarray]:
        scales = {"Beta": special.logit, "LogNormal": np.log}
        return [
            scales[name](x)
            if name in scales
            else special.logit((x - priors[name][0]) / (priors[name][1] - priors[name][0]))
            for name, x in _by_family(contest, values).items()
        ]

    def density(point: np.ndarray) -> float:
        arrays = point, np.empty(len(point)), (value := np.empty(1))
        call(len(point), *(array.ctypes.data_as(call.argtypes[1]) for array in arrays), compiled.user_data.ctypes.data)
        return value[0]

    def log_likelihood(values: np.ndarray) -> float:
        parts = unbounded(values)
        return density(np.concatenate(parts)) - log_prior(
            {v.name: x for v, x in zip(model.value_vars, parts, strict=True)}
        )

    point = np.concatenate(unbounded(contest.study.priors.from_normals(contest.starts[0])))
    figures = {"compiling": compiling, "per_call": seconds_per_call(lambda: density(point))}
    figures["gap"] = contest.gap(lambda values: np.array([log_likelihood(row) for row in values]))
    if slow := contest.at_our_pace(**figures):
        return slow
    settings, started = contest.study.settings.sampler, time.process_time()
    tuned = {"adaptation": "low_rank", "target_accept": settings.target_accept, "tune": settings.tune}
    trace = nutpie.sample(compiled, chains=CHAINS, cores=1, seed=1, progress_bar=False, **tuned)
    seconds, steps = (
        time.process_time() - started,
        [int(trace[f"{g}sample_stats"]["n_steps"].sum()) for g in ("warmup_", "")],
    )
    values = contest.study.priors.with_fixed(np.concatenate([trace["posterior"][name] for name in priors], axis=-1))
    return contest.judged(
        values, tuning=seconds * steps[0] / sum(steps), seconds=seconds * steps[1] / sum(steps), **figures
    )


def numpyro_nuts(contest: Contest) -> Result:
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, infer

    def scan(step: Any, state: list[Any], sequences: list[Any]) -> Any:
        return jax.lax.scan(lambda state, given: (step(state, given),) * 2, state, sequences)[1]

    def predict(values: Any) -> Any:
        return contest.twin(jnp, values, scan)

    numpyro.enable_x64()
    priors, start = _priors(contest), contest.study.priors.from_normals(contest.starts[0])

    def sample(name: str, *numbers: np.ndarray) -> Any:
        if name != "Triangular":
            return numpyro.sample(name, getattr(distributions, name)(*numbers))
        low, high, peak = numbers  # NumPyro has no such family.
        x = numpyro.sample(name, distributions.Uniform(low, high))
        numpyro.factor("peaks", jnp.log(jnp.minimum((x - low) / (peak - low), (high - x) / (high - peak))).sum())
        return x

    def model() -> None:
        free = [sample(name, *numbers) for name, numbers in priors.items()]
        numpyro.factor("windows", contest.shoulders(jnp, predict(_all_values(contest, jnp, free))))

    started = time.process_time()
    gradient = jax.jit(jax.value_and_grad(lambda values: contest.shoulders(jnp, predict(values))))
    jax.block_until_ready(gradient(start))
    figures = {"compiling": time.process_time() - started}
    figures["per_call"] = seconds_per_call(lambda: jax.block_until_ready(gradient(start)))
    figures["gap"] = contest.gap(lambda values: np.array([gradient(row)[0] for row in values]))
    if slow := contest.at_our_pace(**figures):
        return slow
    settings, first = contest.study.settings.sampler, infer.init_to_value(values=_by_family(contest, start))
    kernel = infer.NUTS(model, dense_mass=True, target_accept_prob=settings.target_accept, init_strategy=first)
    started = time.process_time()
    state = kernel.init(jax.random.key(1), settings.tune)

    def advance(state: Any, _: Any) -> Any:
        state = kernel.sample(state, (), {})
        return state, kernel.postprocess_fn((), {})(state.z)

    run = jax.jit(lambda state: jax.lax.scan(advance, state, length=settings.tune)).lower(state).compile()
    figures["compiling"], tuning, seconds, chains = time.process_time() - started, 0.0, 0.0, []
    for key in jax.random.split(state.rng_key, CHAINS):
        chain, parts = state._replace(rng_key=key), []
        for part in range(1 + settings.draws // settings.tune):
            started = time.process_time()
            chain, draws = jax.block_until_ready(run(chain))
            spent = time.process_time() - started
            tuning, seconds = (tuning, seconds + spent) if part else (tuning + spent, seconds)
            parts.append(np.concatenate([draws[name] for name in priors], axis=-1))
        chains.append(np.concatenate(parts[1:]))
    return contest.judged(contest.study.priors.with_fixed(np.array(chains)), tuning=tuning, seconds=seconds, **figures)
