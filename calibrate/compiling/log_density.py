"""A PyMC model's log density and gradient, in the form that nutpie calls.

`nutpie.compile_pymc_model` builds the same, but compiles again in every process. Here it is a program for the
interpreter or, failing that, a C function that is cached on disk. Either reads the model's data through a pointer.
"""

import operator
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial, reduce
from typing import Any, Self

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace, rewrite_graph

from ...models.tracing import internals
from ...models.tracing.fusion import fuse_regions
from . import Route
from .c_functions import DOUBLES, LOG_DENSITY, NOT_FINITE, c_function, call, compiling
from .program import lower
from .transport import TransportMap, transported_density

# A positive code makes nutpie reject the step, as a divergence.
_LOG_DENSITY = """
def entry(dimension, point, gradient, density, data):
    try:
        value, derivatives = graph(carray(point, ({dimension},)), carray(data, ({data_size},)))
    except Exception:
        return 1
    total = value.item()
    density[0] = total
    for axis in range({dimension}):
        gradient[axis] = derivatives[axis]
        total += derivatives[axis]
    return 0 if np.isfinite(total) else {not_finite}
"""
_COPY = """
def entry(dimension, size, point, out, data):
    for axis in range(dimension):
        out[axis] = point[axis]
    return 0
"""


class LogDensity:
    """The compiled log density and gradient of a PyMC model whose one free variable is an untransformed vector."""

    _inner: "LogDensity | None" = None  # Held because `_argument` points into it.

    @compiling
    def __init__(self, model: pm.Model) -> None:
        (free,) = model.free_RVs
        value = model.rvs_to_values[free]
        self.dimension: int = value.type.shape[0]
        arrays = {variable: variable.get_value() for variable in model.data_vars}
        self.data = np.concatenate([array.ravel() for array in arrays.values()], dtype=np.float64)

        point = value.type("point")
        data = pt.tensor("data", shape=self.data.shape, dtype="float64")
        replacements = {value: point, free: point}
        self._places: dict[str, slice] = {}
        start = 0
        for variable, array in arrays.items():
            place = slice(start, start + array.size)
            self._places[variable.name] = place
            replacements[variable] = data[place].reshape(array.shape)
            start += array.size
        density: Any = graph_replace(_joint_log_density(model), replacements, strict=False)

        self._program = lower([point, data], [density], differentiates=True)
        if self._program:
            self._function = self._program.function
            self._key = self._program.key
        else:
            source = _LOG_DENSITY.format(dimension=self.dimension, data_size=self.data.size, not_finite=NOT_FINITE)
            finish = partial(_with_gradient, density, point)
            self._function = c_function(source, LOG_DENSITY, [point, data], [density], finish)
            self._key = self._function.key
        self._set_data(self.data)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; NaN if the graph failed."""
        point = np.ascontiguousarray(point, dtype=np.float64).reshape(self.dimension)
        gradient = np.full(self.dimension, np.nan)
        density = np.full(1, np.nan)
        call(self._function, self.dimension, point, gradient, density, self._argument)
        return float(density[0]), gradient

    @property
    def route(self) -> Route:
        """Whether it runs as a program, or was left to PyTensor."""
        return "program" if self._program else "pytensor"

    @property
    def identity(self) -> bytes:
        """A key that is the same in any process, for the same graph and data."""
        return self._key.encode() + self.data.tobytes()

    def with_data(self, arrays: Mapping[str, np.ndarray]) -> Self:
        """The same compiled function, with some of the model's data replaced."""
        data = self.data.copy()
        for name, array in arrays.items():
            data[self._places[name]] = np.ravel(array)
        other = copy(self)
        other._set_data(data)
        return other

    def through(self, transport: TransportMap) -> Self:
        """The density of the points that the map carries to this one's. Its data can no longer be replaced."""
        other = copy(self)
        other._function = transported_density()
        other._inner = self
        other._places = {}
        other._argument = np.r_[self._function.address, self._argument.ctypes.data, transport.numbers]
        other._key = self._key + other._function.key
        other.data = np.r_[self.data, transport.numbers]
        return other

    def for_nutpie(self, initial_point: Callable[[Any], np.ndarray]) -> Any:
        """The model that `nutpie.sample` takes. Its draws come back as the one variable `point`."""
        copy_point = c_function(_COPY, numba.int64(numba.uint64, numba.uint64, DOUBLES, DOUBLES, DOUBLES))
        return internals.nutpie_model(self._function, self._argument, copy_point, self.dimension, initial_point, self)

    def _set_data(self, data: np.ndarray) -> None:
        """Keep these data, and make the C function's last argument, through which it reads them."""
        self.data = data
        if self._program:
            self._program = self._program.with_data(data)
            self._argument = self._program.header()
        else:
            self._argument = data


def _joint_log_density(model: pm.Model) -> Any:
    """As `model.logp`, which would rewrite a copy of the predictions for the surveys, beside the windows' own."""
    terms: list[Any] = [pm.logp(rv, model.rvs_to_values[rv]) for rv in model.basic_RVs]
    terms += model.potentials
    return reduce(operator.add, (term.sum() for term in terms))


def _with_gradient(density: Any, point: Any) -> list[Any]:
    """The density and its gradient, for PyTensor to compile."""
    stable: Any = rewrite_graph(density, include=["canonicalize", "stabilize", "local_remove_check_parameter"])
    fused = fuse_regions(stable, point)
    return [fused, pt.grad(fused, point, disconnected_inputs="ignore")]
