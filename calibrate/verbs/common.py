"""What the verbs that make a run share."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import InputError, did_you_mean
from ...core.notices import Notice, fault, note

if TYPE_CHECKING:
    from ..inference.prior_draws import PriorDraws
    from ..runtime.progress import Progress
    from ..studies.study import Study


def random_source(seed: int) -> np.random.Generator:
    """The generator that all of a verb's random numbers come from."""
    return np.random.default_rng(whole_number("the seed", seed, least=0))


def first_step(study: "Study") -> Notice:
    """The heading of the phase in which the model first runs."""
    return note("run.starting", has_graph=study.has_gradients)


def try_on_prior(study: "Study", rng: np.random.Generator, progress: "Progress") -> "PriorDraws":
    """Draws of the prior. The model is tried on them, so that its faults show before a long fit."""
    # These need PyTensor, which some verbs do without.
    from ..inference.prior_draws import draw_prior
    from ..runs.results import rehearse

    with progress.phase("prior", first_step(study)):
        prior = draw_prior(study, rng, progress)
        rehearse(study, prior)
    return prior


def whole_number(name: str, given: int, least: int, most: int | None = None) -> int:
    if not isinstance(given, Integral) or given < least:
        raise InputError(fault("run.not_whole_number", name=name, given=repr(given), least=least))
    if most is not None and given > most:
        raise InputError(fault("study.over_limit", name=name, given=int(given), most=most))
    return int(given)


def one_of(name: str, given: str, choices: Sequence[str]) -> str:
    if given not in choices:
        raise InputError(
            fault("run.unknown_choice", name=name, given=given, suggestion=did_you_mean(str(given), choices))
        )
    return given
