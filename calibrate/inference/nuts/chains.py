"""Runs chains of NUTS. Each has its own seed, so neither the cores nor an interruption affect the draws."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
import nutpie
import pyarrow

from ....core.errors import InputError
from ...compiling.log_density import LogDensity
from ...runtime.cores import available_cores
from ...runtime.progress import Advance
from ...studies.settings import SamplerSettings
from ...studies.study import Study
from ..checkpoints import Checkpoints, Piece
from .coordinates import Coordinates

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
    """Standard normals by chain and draw; their statistics; and counts of gradients and of failed solves.

    `starts` holds each chain's points in order of preference, or else one pool of points for them all.
    """
    rng = np.random.default_rng(seed)
    seeds = rng.integers(2**63, size=settings.chains).tolist()
    starts = starts if starts.ndim == 3 else np.array([rng.permutation(starts) for _ in seeds])
    inputs = density.identity + starts.tobytes() + repr((settings, nutpie.__version__)).encode()
    checkpoints = checkpoints or Checkpoints()
    finished = {each: chain for each in seeds if (chain := checkpoints.load(inputs, each))}
    waiting, length = [each for each in seeds if each not in finished], settings.tune + settings.draws
    done, running = dict.fromkeys(seeds, 0) | dict.fromkeys(finished, length), {}

    def reporter(chain_seed: int) -> Callable[[Sequence[Any]], None]:
        def report(chains: Sequence[Any]) -> None:
            done[chain_seed] = chains[0].finished_draws
            advance(sum(done.values()), length * len(seeds))

        return report

    try:
        if cluster:
            for (each, _), (chain, seconds) in cluster([(each, starts[seeds.index(each)]) for each in waiting]):
                finished[each], done[each] = chain, length
                checkpoints.save(inputs, each, chain, seconds)
                advance(sum(done.values()), length * len(seeds))
            waiting = []
        while waiting or running:
            while waiting and len(running) < available_cores():
                each = waiting.pop(0)
                running[each] = (
                    _start(density, settings, starts[seeds.index(each)], each, reporter(each)),
                    time.perf_counter(),
                )
            for each, (sampler, started) in list(running.items()):
                with suppress(TimeoutError):
                    finished[each] = _read(sampler.wait(timeout=_SECONDS_BETWEEN_LOOKS), settings)
                    done[each] = length
                    del running[each]
                    checkpoints.save(inputs, each, finished[each], time.perf_counter() - started)
    except RuntimeError as error:
        if "initial" in str(error).lower():
            raise InputError("the model has no finite gradient where the chains start. Run `prepcal check`.") from error
        raise
    finally:
        for sampler, _ in running.values():
            sampler.cancel()
    stacked = {name: np.stack([finished[each][name] for each in seeds]) for name in ("point", *_STATISTICS, *_COUNTS)}
    counts = {name: int(stacked.pop(name).sum()) for name in _COUNTS}
    return stacked.pop("point"), stacked, counts


def one_chain(study: Study, order: Order, settings: SamplerSettings, coordinates: Coordinates) -> tuple[Piece, float]:
    """A worker's share of `run_chains`: the chain, and its seconds."""
    (seed, starts), density, started = order, coordinates.density(study), time.perf_counter()
    return _read(_start(density, settings, starts, seed, None).wait(), settings), time.perf_counter() - started


def _start(density: LogDensity, settings: SamplerSettings, starts: np.ndarray, seed: int, report: Any) -> Any:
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
        progress_callback=report,
        progress_rate=250,
        return_raw_trace=True,
        blocking=False,  # A blocking call would swallow Ctrl-C, and return half the draws as if they were all.
    )


def _read(trace: Any, settings: SamplerSettings) -> Piece:
    (draws,), (stats,) = trace.get_arrow_trace()
    assert draws.num_rows == settings.tune + settings.draws
    points = pyarrow.array(draws.column("point")).flatten().to_numpy().reshape(draws.num_rows, -1)
    columns = {name: pyarrow.array(stats.column(name)).to_numpy(False) for name in _STATISTICS}
    messages = stats.column("divergence_message").to_pylist()[settings.tune :]
    return {name: values[settings.tune :] for name, values in (columns | {"point": points}).items()} | {
        "evaluations": columns["n_steps"].sum(),
        # nutpie names the error code of a density that could not be evaluated.
        "unsolved": np.sum(["code" in str(message) for message in messages]),
    }
