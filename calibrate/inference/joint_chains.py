"""Chains of WALNUTS that share one warm-up, and can be lengthened.

They go in legs. Between those of the warm-up, all their draws refit one metric and one step, so each chain needs few.
After it they are independent. Each leg has its own seed, so neither the cores nor an interruption affect the draws.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.errors import InputError
from ...core.notices import fault
from ..compiling.log_density import LogDensity
from ..runtime.cores import as_finished
from ..runtime.progress import Advance, Progress
from ..studies.settings import SamplerSettings
from .job import Checkpoints, Piece
from .walnuts import Leg, Metric

type LegOrder = tuple[Leg, np.ndarray, int]  # With its start and its seed.
type LegCluster = Callable[[list[LegOrder]], Iterable[tuple[LegOrder, tuple[Piece, float]]]]

_FIRST_STEP = 0.4
# As shares of the warm-up, the ends of its legs. The first only settles, and the last tunes only the step.
_WARM_UP_ENDS = (0.15, 0.5, 0.85, 1.0)
_LONGEST_LEG = 200


class JointChains:
    """Chains under way. `starts` holds each chain's points in order of preference."""

    def __init__(
        self,
        density: LogDensity,
        settings: SamplerSettings,
        metric: Metric,
        starts: np.ndarray,
        seed: int,
        checkpoints: Checkpoints,
        cluster: LegCluster | None = None,
    ) -> None:
        self._settings = settings
        self._leg = Leg(0, metric, _FIRST_STEP, settings.min_depth)
        self._ends = [_first_finite(density, points) for points in starts]
        self._rng = np.random.default_rng(seed)
        self._inputs = density.identity + starts.tobytes() + metric.root.tobytes() + repr(settings).encode()
        self._checkpoints = checkpoints
        self._work = cluster or partial(as_finished, partial(timed_leg, density))
        self._seconds = 0.0
        self._drawn: list[Piece] = []
        self._gradients = 0

    @property
    def length(self) -> int:
        """The draws that each chain has made since the warm-up."""
        return sum(leg["point"].shape[1] for leg in self._drawn)

    def warm_up(self) -> None:
        """Tune the metric and the step."""
        settings = self._settings
        ends = [round(share * settings.tune) for share in _WARM_UP_ENDS]
        rough = self._leg.metric
        settled = []
        for begins, end in zip([0, *ends], ends, strict=False):
            leg = self._run(replace(self._leg, draws=end - begins, target_accept=settings.target_accept, tuned=begins))
            steps = leg["usual_step"] if begins else leg["usual_step"][:, -1]
            self._leg = replace(self._leg, step=float(np.exp(np.log(steps).mean())))
            if begins and end < settings.tune:
                settled.append(leg)
                points, gradients = (np.concatenate(_joined(settled)[name]) for name in ("point", "gradient"))
                self._leg = replace(self._leg, metric=rough.refitted(points, gradients, weight=len(rough.centre)))

    def lengthen(self, length: int, advance: Advance) -> None:
        """Go on until each chain has made so many draws."""
        begun = self.length
        while self.length < length:
            self._drawn.append(self._run(replace(self._leg, draws=min(length - self.length, _LONGEST_LEG))))
            advance(self.length - begun, length - begun)

    def kept(self) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, int]]:
        """As `run_chains` gives. Chains that are longer than was asked are thinned evenly.

        The divergences and gradients of the draws that are dropped are counted with the next draw that is kept.
        """
        whole = _joined(self._drawn)
        bounds = np.arange(self._settings.draws + 1) * self.length // self._settings.draws
        rows = bounds[1:] - 1
        stats = {name: whole[name][:, rows] for name in ("logp", "energy", "depth", "step_size")}
        stats["diverging"] = np.logical_or.reduceat(whole["diverging"], bounds[:-1], axis=1)
        stats["n_steps"] = np.add.reduceat(whole["n_steps"], bounds[:-1], axis=1)
        counts = {"evaluations": self._gradients, "unsolved": int(whole["unsolved"].sum())}
        return whole["point"][:, rows], stats, counts

    def _run(self, leg: Leg) -> Piece:
        """Take every chain one leg further, and give that leg by chain and draw."""
        seeds = self._rng.integers(2**63, size=len(self._ends)).tolist()
        finished = {}
        for seed in seeds:
            if piece := self._checkpoints.load(self._inputs, seed):
                finished[seed] = piece
                self._checkpoints = replace(self._checkpoints, progress=Progress())  # The note on resuming comes once.
        waiting = [(leg, end, seed) for end, seed in zip(self._ends, seeds, strict=True) if seed not in finished]
        for (*_, seed), (piece, seconds) in self._work(waiting):
            finished[seed] = piece
            self._seconds += seconds
            self._checkpoints.save(self._inputs, seed, piece, self._seconds / len(seeds))
        stacked = {name: np.stack([finished[seed][name] for seed in seeds]) for name in finished[seeds[0]]}
        self._ends = list(stacked["point"][:, -1])
        self._gradients += int(stacked["n_steps"].sum())
        return stacked


def timed_leg(density: LogDensity, order: LegOrder) -> tuple[Piece, float]:
    """One chain's leg, and its seconds."""
    leg, start, seed = order
    started = time.perf_counter()
    return leg.run(density, start, seed), time.perf_counter() - started


def _first_finite(density: LogDensity, points: np.ndarray) -> np.ndarray:
    for point in points:
        log_density, gradient = density(point)
        if np.isfinite(log_density + gradient.sum()):
            return point
    raise InputError(fault("sampling.no_finite_gradient"))


def _joined(legs: list[Piece]) -> Piece:
    return {name: np.concatenate([leg[name] for leg in legs], axis=1) for name in legs[0]}
