"""The No-U-Turn sampler, on the density of the study's PyMC model: nutpie's, or for a large study WALNUTS.

This module picks the coordinates and the settings, and judges the draws of `nutpie_chains` or `joint_chains`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from ...core.notices import Notice, note
from ...diagnostics.sampling.convergence import MAX_RHAT, MIN_ESS, Verdict
from ...priors.centring import Centring
from ..cluster.workers import on_this_machine
from ..compiling.c_functions import compiling
from ..compiling.log_density import LogDensity
from ..compiling.transport import TransportMap
from ..likelihood.centring import centring_at
from ..likelihood.pymc_model import pymc_model
from ..likelihood.windows import Windows, once_a_study
from ..studies.settings import SamplerSettings, changed
from ..studies.study import Study
from .job import Job, Piece
from .joint_chains import JointChains, LegOrder, timed_leg
from .nutpie_chains import Order, run_chains, timed_chain
from .optima import Findings
from .sample import ChainDraws, MethodResult, gate, positions_where
from .search import chain_starts, is_large
from .tails import lost_tails
from .transport import draws_wanted, fit_transport_map, randomise_then_optimise, typical_gradients
from .walnuts import Metric

type Statistics = dict[str, np.ndarray]  # By chain and draw.

_MOST_GROWTH = 4
_AMPLE_ESS = 2 * MIN_ESS
_MOST_THINNING = 6
# With more parameters, nutpie takes minutes a chain to learn their correlations. Centring removes most of those of a
# long vector, so a first attempt then adapts only the diagonal.
_MOST_FOR_LOW_RANK = 120
_FEWEST_KEPT = 4
# An earlier draw whose log density is this far below all of today's was a fault of a coarser step, or had not settled.
_LOG_DENSITY_SLACK = 10


class Nuts:
    """The NUTS sampler. After a failure it takes a smaller step or longer chains."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._settings: SamplerSettings | None = None
        self._last_draws: np.ndarray | None = None
        self._last_ess = 0.0
        self._gradients = 0
        self._diverged_chains: list[np.ndarray] = []

    def attempt(self, study: Study, found: Findings) -> MethodResult:
        job = self._job
        asked = study.settings.sampler
        settings = self._settings or changed(asked, draws=ceil(asked.draws / Windows.of(study).expected_share))
        with job.progress.phase("build", note("sampling.compiling_gradient")):
            near = found.candidates[0].point if self._last_draws is None else self._last_draws
            coordinates = Coordinates(centring_at(study, near))
            density = coordinates.density(study)
        with job.progress.phase("sample", note("sampling.straightening")):
            rough, runs = self._rough_draws(study, found)
            coordinates = coordinates.with_transport_map(density, rough)
            if coordinates.transport:
                density = density.through(coordinates.transport)
        with job.progress.phase("search"):
            starts = chain_starts(study, found, settings.chains, job.rng)
        if self._last_draws is not None and not found.outliers:
            # Chains that disagreed go on from where they were. Starting afresh, they might agree by luck.
            starts = np.concatenate([self._last_draws[:, -1:], starts], axis=1)

        starts = coordinates.to_points(starts)
        seed = int(job.rng.integers(2**63))
        self._settings = settings
        if coordinates.transport and settings.adaptation == "low_rank" and is_large(study, found):
            result, stats = self._by_walnuts(study, settings, coordinates, density, starts, seed, rough)
        else:
            if self._last_draws is None and coordinates.centring and density.dimension > _MOST_FOR_LOW_RANK:
                settings = changed(settings, adaptation="diag")
            result, stats = self._by_nutpie(study, settings, coordinates, density, starts, seed)
        normals = result.normals
        self._gradients += result.details["evaluations"]
        result = result.with_details(
            gradients=self._gradients,
            evaluations=result.details["evaluations"] + runs,
            sampler=settings.model_dump(exclude_none=True),
            routes={"gradient": density.route},
        )
        with job.progress.phase("diagnose"):
            if result.verdict.divergences:
                self._diverged_chains += list(normals)
            elif self._diverged_chains and not result.verdict.failures:
                lowest = stats["logp"].min() - _LOG_DENSITY_SLACK

                def is_plausible(draw: np.ndarray) -> bool:
                    return density(coordinates.to_points(draw[None])[0])[0] > lowest

                names = [prior.name for prior in study.priors.free]
                result = result.failing(*lost_tails(normals, self._diverged_chains, names, is_plausible))
        self._last_draws = normals
        self._last_ess = float(np.median(result.verdict.table["ess_bulk"]))
        return result

    def try_harder(self, result: MethodResult) -> bool:
        assert self._settings is not None
        self._settings = stricter(self._settings, result.verdict)
        return True

    def _by_nutpie(
        self,
        study: Study,
        settings: SamplerSettings,
        coordinates: "Coordinates",
        density: LogDensity,
        starts: np.ndarray,
        seed: int,
    ) -> tuple[MethodResult, Statistics]:
        job = self._job
        cluster = self._cluster(study, partial(one_chain, settings=settings, coordinates=coordinates))
        with job.progress.phase("sample", _heading(settings)) as advance:
            points, stats, counts = run_chains(density, settings, starts, seed, advance, job.checkpoints, cluster)
        return self._judged(study, coordinates.to_normals(points), stats, counts, _summary(settings)), stats

    def _by_walnuts(
        self,
        study: Study,
        settings: SamplerSettings,
        coordinates: "Coordinates",
        density: LogDensity,
        starts: np.ndarray,
        seed: int,
        rough: np.ndarray,
    ) -> tuple[MethodResult, Statistics]:
        """Chains that go on, while that is all they lack, until they are worth twice what the gate asks."""
        job = self._job
        cluster = self._cluster(study, partial(one_leg, coordinates=coordinates))
        with job.progress.phase("sample", _heading(settings)) as advance:
            points, gradients = typical_gradients(lambda point: density(point)[1], coordinates.to_points(rough))
            metric = Metric.standard(density.dimension).refitted(points, gradients, weight=1)
            chains = JointChains(density, settings, metric, starts, seed, job.checkpoints, cluster)
            chains.warm_up()
            chains.lengthen(settings.draws, advance)
        while True:
            points, stats, counts = chains.kept()
            summary = note("sampling.walnuts_summary", chains=_summary(settings), length=chains.length)
            result = self._judged(study, coordinates.to_normals(points), stats, counts, summary)
            length = _length_wanted(settings, chains.length, result.verdict)
            if length == chains.length:
                return result, stats
            with job.progress.phase("sample", note("sampling.lengthening", length=length)) as advance:
                chains.lengthen(length, advance)

    def _cluster(self, study: Study, work: Callable[[Study, Any], Any]) -> Any:
        """What hands orders to a cluster's workers, or None if the fit has none."""
        workers = self._job.workers
        return None if workers is on_this_machine else partial(workers, work, study)

    def _judged(
        self, study: Study, normals: np.ndarray, stats: Statistics, counts: dict[str, int], summary: Notice
    ) -> MethodResult:
        with self._job.progress.phase("diagnose"):
            return replace(judge_chains(study, normals, stats, counts), normals=normals, summary=summary)

    def _rough_draws(self, study: Study, found: Findings) -> tuple[np.ndarray, int]:
        """Draws to fit a transport map to, the last attempt's if they are worth enough; and the runs that they took."""
        dimension = len(study.priors.free)
        wanted = draws_wanted(dimension)
        if self._last_draws is not None and self._last_ess >= wanted / 6:
            return self._last_draws.reshape(-1, dimension), 0
        if len(found.candidates) > 1:
            return np.empty((0, dimension)), 0
        return randomise_then_optimise(study, found.candidates[0].point, wanted, self._job.rng)


def _heading(settings: SamplerSettings) -> Notice:
    return note("sampling.running_chains", chains=settings.chains, draws=settings.draws)


def _summary(settings: SamplerSettings) -> Notice:
    return note(
        "sampling.nuts_summary", chains=settings.chains, draws=settings.draws, target_accept=settings.target_accept
    )


def _length_wanted(settings: SamplerSettings, length: int, verdict: Verdict) -> int:
    """How long chains of this length should become. They stay as they are if they are enough, or length is no help."""
    is_enough = verdict.ess_min >= _AMPLE_ESS and verdict.rhat_max <= MAX_RHAT
    can_be_enough = settings.chains * settings.draws >= 2 * _AMPLE_ESS and verdict.ess_min >= _AMPLE_ESS / 20
    if is_enough or verdict.divergences or not can_be_enough:
        return length
    # A failed R-hat is not judged again after only a few more draws, when it might pass by luck.
    growth = np.clip(1.25 * _AMPLE_ESS / verdict.ess_min, 1 if verdict.rhat_max <= MAX_RHAT else 1.5, 3)
    return min(ceil(growth * length), _MOST_THINNING * settings.draws)


def stricter(settings: SamplerSettings, verdict: Verdict, ess: float = MIN_ESS) -> SamplerSettings:
    """Settings with a smaller step against divergences, longer chains against any other failure, or both."""
    has_lost_tail = any(each.code == "gate.lost_tail" for each in verdict.failures)
    if verdict.divergences or has_lost_tail:
        settings = changed(settings, target_accept=min(0.999, 1 - (1 - settings.target_accept) / 4))
    if any(each.code != "gate.divergences" for each in verdict.failures):
        shortfall = 2 * ess / verdict.ess_min if verdict.ess_min > 0 else np.inf
        growth = _MOST_GROWTH if has_lost_tail else float(np.clip(shortfall, 2, _MOST_GROWTH))
        settings = changed(settings, draws=ceil(settings.draws * growth), tune=2 * settings.tune)
    return settings


def judge_chains(
    study: Study, normals: np.ndarray, stats: dict[str, np.ndarray], details: dict[str, Any]
) -> MethodResult:
    """Cut the chains to the windows, if there are any, and put them through the gate."""
    whole = ChainDraws.of(study, study.priors.from_normals(normals), stats)
    windows = Windows.of(study)
    if not len(windows.rows):
        return MethodResult("nuts", whole, gate(study, whole), details)
    kept = positions_where(windows.inside(whole.predicted).all(axis=-1))
    share_kept = kept.shape[1] / normals.shape[1]
    is_applied = kept.shape[1] >= _FEWEST_KEPT
    details = details | {"share_kept": share_kept, "windows_applied": is_applied}
    verdict = gate(study, whole, share_kept=share_kept)
    if not is_applied:  # The whole chains are kept for inspection, and the gate fails on ESS.
        return MethodResult("nuts", whole, verdict, details)
    return MethodResult("nuts", whole.take(kept), verdict, details, uncut=whole)


@dataclass(frozen=True)
class Coordinates:
    """The coordinates that NUTS moves in. They decide its speed, and never the posterior.

    They are the standard normals, with pooled priors centred on their data, and then with the ridges straightened.
    """

    centring: Centring | None = None
    transport: TransportMap | None = None

    def density(self, study: Study) -> LogDensity:
        """The study's compiled log density in these coordinates."""
        with compiling:
            density = LogDensity(pymc_model(study, self.centring)) if self.centring else _plain_density(study)
        return density.through(self.transport) if self.transport else density

    def with_transport_map(self, density: LogDensity, normals: np.ndarray) -> "Coordinates":
        """These coordinates, which have no map yet, with one that is fitted to rough draws. `density` is their own."""
        points = self.to_points(normals)
        points = points[np.isfinite(points).all(axis=1)]
        return replace(self, transport=fit_transport_map(lambda point: density(point)[1], points))

    def to_points(self, normals: np.ndarray) -> np.ndarray:
        points = self.centring.to_points(normals) if self.centring else normals
        return self.transport.inverse(points) if self.transport else points

    def to_normals(self, points: np.ndarray) -> np.ndarray:
        points = self.transport.forward(points) if self.transport else points
        return self.centring.to_normals(points) if self.centring else points


@once_a_study
def _plain_density(study: Study) -> LogDensity:
    return LogDensity(pymc_model(study))


def one_chain(study: Study, order: Order, settings: SamplerSettings, coordinates: Coordinates) -> tuple[Piece, float]:
    """A worker's share of `run_chains`."""
    return timed_chain(coordinates.density(study), settings, order)


def one_leg(study: Study, order: LegOrder, coordinates: Coordinates) -> tuple[Piece, float]:
    """A worker's share of `JointChains`."""
    return timed_leg(coordinates.density(study), order)
