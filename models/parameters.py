"""A model's parameters: the values that each can take, vectors of them, and one draw of them all.

A draw is always one flat row of numbers, in which a vector's entries have names such as `contact[north]`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import inf
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..core.notices import fault
from .errors import ModelError

# PyTensor's operators are untyped, so a precise alias would only breed casts.
type Tensor = Any
"""A PyTensor expression."""

type Support = tuple[float, float]
"""The lowest and highest value that a parameter can take."""

PROPORTION: Support = (0.0, 1.0)
"""The support of a parameter that lies between 0 and 1."""
POSITIVE: Support = (0.0, inf)
"""The support of a parameter that cannot be negative."""
REAL: Support = (-inf, inf)
"""The support of a parameter of either sign."""


class Parameters:
    """One draw's parameters as tensors: `p.condom_efficacy` or `p["condom_efficacy"]`.

    A `Vector` comes whole as `p.contact`, and one entry of it as `p["contact[north]"]`. An unknown name is a
    `ModelError`, and `name in p` says whether the study has it.

    Args:
        names: The name of each entry of `values`.
        values: A tensor with one axis.

    Attributes:
        tensor: The whole draw, as one vector.
    """

    def __init__(self, names: Sequence[str], values: Tensor) -> None:
        self._names = list(names)
        self._positions = positions_of(names)
        self.tensor = values
        self._tensors: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._tensors:
            self._tensors[name] = self._take(find_parameter(self._positions, name))
        return self._tensors[name]

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def vector(self, names: Iterable[str]) -> Tensor:
        """Several parameters as one vector, which compiles faster than stacking their scalars.

        Args:
            names: The parameters, which may repeat. A `Vector` stands for all its entries.

        Returns:
            Their values, in that order.
        """
        found = [position for name in names for position in find_parameter(self._positions, name).flat]
        positions = np.array(found, dtype=np.int64)
        return pt.specify_shape(self.tensor[positions], positions.shape)

    def holding(self, values: Tensor) -> "Parameters":
        """The same names on another vector.

        Args:
            values: A vector like `tensor`, such as the copy of it that a scan hands to its step.

        Returns:
            Parameters that read from `values`.
        """
        return Parameters(self._names, values)

    def _take(self, positions: np.ndarray) -> Tensor:
        if not positions.ndim:
            return self.tensor[int(positions)]
        first = int(positions.min())
        last = int(positions.max())
        is_one_slice = last + 1 - first == positions.size
        flat = self.tensor[first : last + 1] if is_one_slice else self.tensor[positions.ravel()]
        shaped = flat if positions.ndim == 1 else flat.reshape(positions.shape)
        return pt.specify_shape(shaped, positions.shape)


class Vector:
    """A parameter with an entry for each label: `Vector(POSITIVE, district=["north", "south"])`.

    Args:
        support: The values that each entry can take.
        **dims: Each dimension's labels, which are texts or numbers.

    Attributes:
        support: As given.
        dims: Each dimension's labels, as a list.
    """

    def __init__(self, support: Support, /, **dims: Iterable[str | float]) -> None:
        self.support = support
        self.dims: dict[str, list[str | float]] = {
            name: [labels] if isinstance(labels, str) else [_plain_label(label) for label in labels]
            for name, labels in dims.items()
        }

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels in each dimension."""
        return tuple(len(labels) for labels in self.dims.values())

    def entries(self, name: str) -> list[str]:
        """The names of the entries, as a parameter table writes them.

        Args:
            name: The name under which the model declares this vector.

        Returns:
            Names such as `contact[north]`, with the last dimension running fastest.
        """
        return [entry_name(name, labels) for labels in product(*self.dims.values())]


def _plain_label(label: object) -> str | float:
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, int | float) else str(label)


def entry_name(name: str, labels: Iterable[str | float]) -> str:
    """The name of one entry of a vector, such as `risk[women,2020]`."""
    texts = (label if isinstance(label, str) else f"{label:.10g}" for label in labels)
    return f"{name}[{','.join(texts)}]"


def entries_of(parameters: Mapping[str, Support | Vector]) -> dict[str, Support]:
    """A model's `parameters`, with each vector's entries in its place."""
    flat: dict[str, Support] = {}
    for name, declared in parameters.items():
        if isinstance(declared, Vector):
            flat |= dict.fromkeys(declared.entries(name), declared.support)
        else:
            flat[name] = declared
    return flat


def positions_of(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Where each name lies in the row, and each vector's entries, in the vector's shape."""
    entries: dict[str, dict[tuple[str, ...], int]] = defaultdict(dict)
    for position, name in enumerate(names):
        if match := re.fullmatch(r"([^\[]+)\[(.*)\]", name):
            entries[match[1]][tuple(match[2].split(","))] = position
    positions = {}
    for name, found in entries.items():
        dims = [list(dict.fromkeys(labels)) for labels in zip(*found, strict=False)]
        if list(product(*dims)) == list(found):
            positions[name] = np.reshape(list(found.values()), [len(labels) for labels in dims])
    return positions | {name: np.array(position) for position, name in enumerate(names)}


def find_parameter(positions: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """Where a parameter that the model asks for lies in the row, given `positions_of` its names."""
    if name not in positions:
        raise ModelError(fault("models.unknown_parameter", name=name))
    return positions[name]
