"""Chains of nutpie's NUTS, each with a warm-up of its own.

Each chain has its own seed, so neither the cores nor an interruption affect the draws.
"""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import nutpie
import pyarrow

from ...core.errors import InputError
from ...core.notices import fault
from ...models.tracing.internals import nutpie_tables
from ..compiling.log_density import LogDensity
from ..runtime.cores import available_cores, stop_if_cancelled
from ..runtime.progress import Advance
from ..studies.settings import SamplerSettings
from .job import Checkpoints, Piece

type Order = tuple[int, np.ndarray]  # A chain's seed, and its starts.
type Cluster = Callable[[list[Order]], Iterator[tuple[Order, tuple[Piece, float]]]]

_STATISTICS = ("diverging", "logp", "energy", "depth", "n_steps", "step_size")
_COUNTS = ("evaluations", "unsolved")
_SECONDS_BETWEEN_LOOKS = 0.01


def run_chains(
    density: LogDensity,
    settings: SamplerSettings,
    starts: np.ndarray,
    seed: int,
    advance: Advance,
    checkpoints: Checkpoints | None = None,
    cluster: Cluster | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, int]]:
    """The density's points by chain and draw; their statistics; and counts of gradients and of failed solves.

    `starts` holds each chain's points in order of preference, or else one pool of points for them all.
    """
    rng = np.random.default_rng(seed)
    seeds = rng.integers(2**63, size=settings.chains).tolist()
    if starts.ndim != 3:
        starts = np.array([rng.permutation(starts) for _ in seeds])
    inputs = density.identity + starts.tobytes() + repr((settings, nutpie.__version__)).encode()
    checkpoints = checkpoints or Checkpoints()
    finished = {each: chain for each in seeds if (chain := checkpoints.load(inputs, each))}
    waiting = [(each, points) for each, points in zip(seeds, starts, strict=True) if each not in finished]
    length = settings.tune + settings.draws
    done = dict.fromkeys(seeds, 0) | dict.fromkeys(finished, length)

    def report() -> None:
        stop_if_cancelled()  # Some callers' `advance` does nothing.
        advance(sum(done.values()), length * len(seeds))

    def finish(chain_seed: int, chain: Piece, seconds: float) -> None:
        finished[chain_seed] = chain
        done[chain_seed] = length
        checkpoints.save(inputs, chain_seed, chain, seconds)

    try:
        if cluster:
            for (each, _), (chain, seconds) in cluster(waiting):
                finish(each, chain, seconds)
                report()
        else:
            _run_here(density, settings, waiting, done, report, finish)
    except RuntimeError as error:
        if "initial" in str(error).lower():  # nutpie's errors have no classes of their own.
            raise InputError(fault("sampling.no_finite_gradient")) from error
        raise
    stacked = {name: np.stack([finished[each][name] for each in seeds]) for name in ("point", *_STATISTICS, *_COUNTS)}
    counts = {name: int(stacked.pop(name).sum()) for name in _COUNTS}
    return stacked.pop("point"), stacked, counts


def _run_here(
    density: LogDensity,
    settings: SamplerSettings,
    waiting: list[Order],
    done: dict[int, int],
    report: Callable[[], None],
    finish: Callable[[int, Piece, float], None],
) -> None:
    """Run chains on this machine's cores, keeping in `done` how many draws each has made.

    nutpie calls back on its own thread, where an error would be lost. So only this thread reports, and if that or
    anything else raises, the running chains are cancelled.
    """

    def count_draws(seed: int, chains: Sequence[Any]) -> None:
        done[seed] = max(done[seed], chains[0].finished_draws)

    running: dict[int, tuple[Any, float]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < available_cores():
                seed, starts = waiting.pop(0)
                sampler = _start(density, settings, starts, seed, partial(count_draws, seed))
                running[seed] = (sampler, time.perf_counter())
            for seed, (sampler, started) in list(running.items()):
                with suppress(TimeoutError), _panics_explained():
                    chain = _read(sampler.wait(timeout=_SECONDS_BETWEEN_LOOKS), settings)
                    del running[seed]
                    finish(seed, chain, time.perf_counter() - started)
            report()
    finally:
        for sampler, _ in running.values():
            with suppress(InputError), _panics_explained():  # One that has panicked does so again.
                sampler.cancel()


def timed_chain(density: LogDensity, settings: SamplerSettings, order: Order) -> tuple[Piece, float]:
    """One whole chain, and its seconds."""
    seed, starts = order
    started = time.perf_counter()
    with _panics_explained():
        chain = _read(_start(density, settings, starts, seed, None).wait(), settings)
    return chain, time.perf_counter() - started


@contextmanager
def _panics_explained() -> Generator[None]:
    """Raise a fault if nutpie's Rust code gives up. Its error is no `Exception`, and its class cannot be imported."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise InputError(fault("sampling.nutpie_panicked", error=str(error))) from None
        raise


def _start(density: LogDensity, settings: SamplerSettings, starts: np.ndarray, seed: int, callback: Any) -> Any:
    untried = cycle(starts)
    return nutpie.sample(
        density.for_nutpie(lambda _: next(untried).copy()),
        draws=settings.draws,
        tune=settings.tune,
        chains=1,
        cores=1,
        seed=seed,
        adaptation=settings.adaptation,
        target_accept=settings.target_accept,
        mindepth=settings.min_depth,
        progress_bar=False,
        progress_callback=callback,
        progress_rate=250,
        return_raw_trace=True,
        blocking=False,  # A blocking call would swallow Ctrl-C, and return half the draws as if they were all.
    )


def _read(trace: Any, settings: SamplerSettings) -> Piece:
    """A finished chain's draws and statistics after tuning, and its counts."""
    draws, stats = nutpie_tables(trace)
    assert draws.num_rows == settings.tune + settings.draws
    columns = {name: pyarrow.array(stats.column(name)).to_numpy(False) for name in _STATISTICS}
    columns["point"] = pyarrow.array(draws.column("point")).flatten().to_numpy().reshape(draws.num_rows, -1)
    messages = stats.column("divergence_message").to_pylist()[settings.tune :]
    return {name: values[settings.tune :] for name, values in columns.items()} | {
        "evaluations": columns["n_steps"].sum(),
        # nutpie names the error code of a density that could not be evaluated.
        "unsolved": np.sum(["code" in str(message) for message in messages]),
    }
