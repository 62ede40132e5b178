"""The methods of calibration, and what each is and needs. A new sampler is entered here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from ..studies.settings import Likelihood, Method
    from ..studies.study import Study
    from .job import Job, Sampler

DEFAULT_METHOD = "nuts"


@dataclass(frozen=True)
class MethodTraits:
    """What a method is and needs.

    Attributes:
        label: Its name in a sentence.
        sampler: Makes its `Sampler`. None for `auto`, which picks another's, and for `lhs`, which has its own verb.
        verb: The verb that runs it.
        likelihood: The likelihood that it imposes on a study, if any.
        needs_gradients: Whether it needs a model with a graph, and so cannot fit a simulator.
        is_local: Whether each chain stays in the mode that it starts in, so that chains apart leave modes unweighed.
        weighs_modes: Whether it can be relied on to weigh separate modes against each other.
        usual_runs: The least and most runs of a simulator that it takes, as measured on the studies of
            docs/guides/simulators.md, whose parameters are few.
    """

    label: str
    sampler: "Callable[[Job], Sampler] | None" = None
    verb: Literal["fit", "lhs"] = "fit"
    likelihood: "Likelihood | None" = None
    needs_gradients: bool = False
    is_local: bool = False
    weighs_modes: bool = False
    usual_runs: tuple[int, int] | None = None


# Each sampler is imported when it is wanted: PyMC is slow to import, and only NUTS needs it.


def _nuts(job: "Job") -> "Sampler":
    with job.progress.phase("import"):
        from .nuts import Nuts
    return Nuts(job)


def _importance(job: "Job") -> "Sampler":
    from .importance import Importance

    return Importance(job)


def _smc(job: "Job") -> "Sampler":
    from .smc import Smc

    return Smc(job)


METHODS = {
    "nuts": MethodTraits("NUTS", _nuts, needs_gradients=True, is_local=True),
    "importance": MethodTraits("importance sampling", _importance, usual_runs=(10_000, 30_000)),
    "smc": MethodTraits("SMC", _smc, weighs_modes=True, usual_runs=(20_000, 100_000)),
    "auto": MethodTraits("the method that a pilot picks"),
    "lhs": MethodTraits("LHS filtering", verb="lhs", likelihood="window"),
}


def method_for(study: "Study", asked: "Method | None" = None) -> "Method":
    """The method that was asked for, or else the study's own, or else the default."""
    return asked or study.settings.sampler.method or DEFAULT_METHOD
