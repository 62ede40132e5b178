"""A model with no graph: plain Python, or a command in any language. See docs/guides/simulators.md."""

import random
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from ..core.notices import Notice, fault
from .errors import ModelError
from .model import Model, Query
from .parameters import Parameters, Tensor, find_parameter


class Simulator(Model):
    """A model that is run as ordinary code, and so has no gradient.

    Subclass it, declare what any `Model` does, and give either `simulate` or a `command`. One with no targets needs
    only `extra_log_likelihood`.

    Attributes:
        command: A program and its arguments. It is handed three more: the CSV files of draws, of queries and of its
            values.
        files: Patterns such as "data/*.csv", for what a command reads by names that it works out.
        time_limit: Seconds for one call. A draw that needs longer is rejected, and counted.
    """

    command: Sequence[str | PathLike[str]] = ()
    files: Sequence[str] = ()
    time_limit: float = 300

    def simulate(self, p: "Values", queries: Sequence[Query], rng: np.random.Generator) -> Any:
        """Run the model once.

        Args:
            p: One draw's parameters, as plain floats: `p.name` or `p["name"]`. A `Vector` comes as a NumPy array.
            queries: What to report.
            rng: The generator from which all the run's randomness must come.

        Returns:
            A list or an array, with a value for each query.
        """
        raise NotImplementedError

    def extra_log_likelihood(self, p: "Values", rng: np.random.Generator) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        """The log likelihood of data that the model holds itself, which is added to that of the targets.

        Args:
            p: One draw's parameters, as plain floats.
            rng: The generator from which all its randomness must come. It is independent of the one for `simulate`.

        Returns:
            A number. It may be the log of an unbiased estimate of the likelihood, such as a particle filter gives, and
            the posterior is then still exact (Andrieu and Roberts 2009). An estimate of 0 is minus infinity.
        """
        return 0.0

    def predict(self, p: Parameters, queries: Sequence[Query]) -> Tensor:
        """Raises ModelError, since a simulator has no graph."""
        raise no_graph("this")


def no_graph(what: Notice | str) -> ModelError:
    """The error for asking a simulator for `what`, which is a verb or a method that needs a graph."""
    return ModelError(fault("models.no_graph", what=what))


class Values:
    """One draw's parameters as plain floats: `p.name` or `p["name"]`. A `Vector` comes as a NumPy array."""

    def __init__(self, positions: Mapping[str, np.ndarray], row: np.ndarray) -> None:
        self._positions = positions
        self._row = row

    def __getitem__(self, name: str) -> Any:
        at = find_parameter(self._positions, name)
        return self._row[at] if at.ndim else float(self._row[at])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = self[name]
        vars(self)[name] = value  # It may be read in an inner loop.
        return value


def seeded(seed: int) -> np.random.Generator:
    """A draw's generator. Older code uses NumPy's and Python's global ones, so those are seeded too, each apart."""
    np.random.seed(seed)
    random.seed(seed)
    return np.random.default_rng(seed)
