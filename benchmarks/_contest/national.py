"""`national`, by our own whole fits and by NumPyro.

NumPyro starts at the mode, with the dense mass matrix of the normal approximation there. Its whole run would take many
minutes. So its sampler runs on our quicker gradient of the same density, to count the gradients that it needs, and each
is charged at the time that its own takes.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from _commands import cold_and_warm
from _timing import Bench, seconds_per_call
from scipy import optimize

from prepcal.calibrate import open_run
from prepcal.calibrate.inference.nuts import Coordinates
from prepcal.calibrate.runs.reopening import values_of

from .contest import CHAINS, Contest
from .result import Result

_TUNE, _DRAWS = 100, 600
_NUDGE = 1e-4


def prepcal_auto(contest: Contest) -> Result:
    """From the fits that were timed as commands. The cold one is also charged for compiling its outcomes."""
    cold, warm = cold_and_warm(Bench(contest.folder))
    run = open_run(warm.run)

    def spent(record: dict[str, Any], *more: str) -> float:
        return sum(record["seconds"].get(phase, 0) for phase in ("prior", "search", "sample", *more))

    share_drawing = int(run.draws["sample_stats"]["n_steps"].sum()) / warm.record["gradients"]
    seconds = share_drawing * warm.record["seconds"]["sample"]
    return Result(
        compiling=spent(cold.record, "compile", "build") - spent(warm.record),
        tuning=spent(warm.record) - seconds,
        seconds=seconds,
        effective=warm.record["ess_min"] if warm.record["converged"] else np.nan,
        values=values_of(run, contest.study),
    )


def numpyro_nuts(contest: Contest) -> Result:
    import jax
    from _national_in_jax import Posterior
    from numpyro.infer import NUTS

    started = time.process_time()
    posterior = Posterior(contest.study)
    priors = posterior.priors
    potential = jax.jit(lambda point: -posterior.log_density(point))
    gradient = jax.jit(jax.value_and_grad(potential)).lower(priors.centre()).compile()
    compiling = time.process_time() - started
    per_call = seconds_per_call(lambda: jax.block_until_ready(gradient(priors.centre())))

    started = time.process_time()
    mode, covariance = _normal_approximation(gradient, priors.centre())
    searching = time.process_time() - started

    def kernel(potential: Callable[[Any], Any]) -> Any:
        # Learning a dense matrix of this size afresh, from short windows of draws, would undo a good start.
        metric = {"dense_mass": True, "inverse_mass_matrix": covariance, "adapt_mass_matrix": False}
        return NUTS(potential_fn=potential, step_size=0.1, **metric)

    points, steps, diverged = _chains(kernel(_on_our_gradient(contest, priors)), mode)

    # What a user waits for is the sampler's step with the gradient inside it. Starting it is not charged.
    own = kernel(potential)
    state = jax.eval_shape(lambda: own.init(jax.random.key(1), _TUNE, mode))
    started = time.process_time()
    jax.jit(lambda state: own.sample(state, (), {})).lower(state).compile()
    compiling += time.process_time() - started
    return contest.judged(
        np.array(jax.jit(jax.vmap(jax.vmap(priors.values)))(points[:, _TUNE:])),
        compiling=compiling,
        tuning=searching + per_call * steps[:, :_TUNE].sum(),
        seconds=per_call * steps[:, _TUNE:].sum(),
        per_call=per_call,
        scaled_by=f"its time for a gradient, at the {steps.sum():,} that its sampler took",
        remark=f"{diverged[:, _TUNE:].sum()} divergences",
    )


def _normal_approximation(gradient: Callable[[Any], Any], start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and the covariance there. Differences of the gradient spare compiling a Hessian."""

    def at(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = gradient(point)
        return float(np.nan_to_num(value, nan=np.inf)), np.array(slopes)

    mode = optimize.minimize(at, start, jac=True, method="L-BFGS-B", options={"maxcor": 50, "ftol": 1e-6}).x
    slopes = at(mode)[1]
    hessian = np.array([at(mode + nudge)[1] - slopes for nudge in _NUDGE * np.eye(len(mode))]) / _NUDGE
    precisions, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # No direction is much wider than its prior.
    return mode, axes / np.maximum(precisions, 0.5) @ axes.T


def _on_our_gradient(contest: Contest, priors: Any) -> Callable[[Any], Any]:
    """The peer's potential, in its own coordinates, with the likelihood and its gradient worked out by prepcal."""
    import jax

    density = Coordinates().density(contest.study)
    shapes = jax.ShapeDtypeStruct((), float), jax.ShapeDtypeStruct((density.dimension,), float)

    def by_prepcal(point: Any) -> tuple[np.ndarray, np.ndarray]:
        normals, slopes = priors.normals(np.asarray(point))
        value, gradient = density(normals)
        return np.asarray(value + normals @ normals / 2), (gradient + normals) * slopes

    @jax.custom_vjp
    def log_likelihood(point: Any) -> Any:
        return jax.pure_callback(by_prepcal, shapes, point)[0]

    log_likelihood.defvjp(lambda x: jax.pure_callback(by_prepcal, shapes, x), lambda gradient, bar: (bar * gradient,))
    return jax.jit(lambda point: -priors.log_density(point) - log_likelihood(point))


def _chains(kernel: Any, start: np.ndarray) -> list[np.ndarray]:
    """By chain and draw, with tuning: the point, its number of gradients, and whether it diverged."""
    import jax

    def advance(state: Any, _: None) -> tuple[Any, tuple[Any, ...]]:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.num_steps, state.diverging)

    @jax.jit
    def chain(key: Any) -> tuple[Any, ...]:
        return jax.lax.scan(advance, kernel.init(key, _TUNE, start), length=_TUNE + _DRAWS)[1]

    chains = [chain(key) for key in jax.random.split(jax.random.key(1), CHAINS)]
    return [np.array(each) for each in zip(*chains, strict=True)]
