"""How a built-in model says which results a what-if can change, so that the others are not worked out again."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeGuard, runtime_checkable

import numpy as np

from ..core.notices import Location
from .model import Draws
from .results import Result


@runtime_checkable
class HasWhatIfs(Protocol):
    """A model whose `results` are its `what_if_results` and then its `other_results`.

    A change to `what_if_inputs` alone is taken on the model's word to leave its fit and its other results as they are,
    so a test must hold the model to that.
    """

    @property
    def what_if_inputs(self) -> Collection[str]:
        """The options, tables and parameters that `what_if_results` alone reads, such as programmes and prices."""
        ...

    def what_if_results(self, draws: Draws) -> Iterable[Result]:
        """The results that those inputs can change. There may be none."""
        ...

    def other_results(self, draws: Draws) -> Iterable[Result]:
        """The results that they cannot change, such as the course of the epidemic with no new programme."""
        ...


def has_what_ifs(model: object) -> TypeGuard[HasWhatIfs]:
    """Whether a model's word on its what-ifs holds. A user's subclass may have other results, or other equations."""
    return isinstance(model, HasWhatIfs) and type(model).__module__ == model.what_if_results.__module__


@runtime_checkable
class NeedsTargets(Protocol):
    """A model with groups that exist on their priors alone, and that no what-if may name unless a target does."""

    @property
    def groups_needing_targets(self) -> Mapping[str, Sequence[Location]]:
        """Each such group, with the rows of the model's tables that name it."""
        ...


@dataclass(frozen=True)
class Workings(Result):
    """A costly step towards the what-if results, which a run stores and no page shows.

    Its `label` is a key to all that it depends on, the draws included.
    """


@runtime_checkable
class RecallsWorkings(Protocol):
    """A model that can use a run's `Workings` again, as when only a price has changed."""

    def recall(self, key: str, workings: Mapping[str, np.ndarray]) -> None:
        """Take the workings, by name, that today's code stored under this key. They serve only where it still holds."""
        ...
