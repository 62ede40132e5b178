"""A PyMC model's log density and gradient, in the form that nutpie calls.

`nutpie.compile_pymc_model` builds the same, but compiles again in every process. Here it is a program for the
interpreter or, failing that, a C function that is cached on disk. Either reads the model's data through a pointer.
"""

import operator
from collections.abc import Callable, Mapping
from copy import copy
from functools import reduce
from typing import Any, Self

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.graph import graph_replace, rewrite_graph

from ...models.tracing.regions import fuse_regions
from . import Route
from .bends import Bends, bent_entry
from .c_functions import DOUBLES, c_function, called, compiling
from .programs.program import lowered

# A positive code makes nutpie reject the step, as a divergence.
_LOG_DENSITY = """
def entry(dimension, point, gradient, density, data):
    try:
        value, slopes = graph(carray(point, ({dimension},)), carray(data, ({data_size},)))
    except Exception:
        return 1
    density[0] = total = value.item()
    for axis in range({dimension}):
        gradient[axis] = slopes[axis]
        total += slopes[axis]
    return 0 if np.isfinite(total) else 4
"""
_COPY = """
def entry(dimension, size, point, out, data):
    for axis in range(dimension):
        out[axis] = point[axis]
    return 0
"""


class LogDensity:
    """For a model whose one free variable is an untransformed vector."""

    _inner: "LogDensity | None" = None  # Held because `_handed` points into it.

    @compiling
    def __init__(self, model: pm.Model) -> None:
        (free,) = model.free_RVs
        value = model.rvs_to_values[free]
        self.dimension: int = value.type.shape[0]
        arrays = {variable: variable.get_value() for variable in model.data_vars}
        self.data = np.concatenate([array.ravel() for array in arrays.values()], dtype=np.float64)
        point, data = value.type("point"), pt.tensor("data", shape=self.data.shape, dtype="float64")
        replacements, start = {value: point, free: point}, 0
        self._places: dict[str, slice] = {}
        for variable, array in arrays.items():
            self._places[variable.name] = place = slice(start, start + array.size)
            replacements[variable] = data[place].reshape(array.shape)
            start += array.size
        # `model.logp` rewrites a copy of the predictions for the surveys, and the windows would compute another.
        terms: list[Any] = [*(pm.logp(rv, model.rvs_to_values[rv]) for rv in model.basic_RVs), *model.potentials]
        density: Any = graph_replace(reduce(operator.add, (term.sum() for term in terms)), replacements, strict=False)

        def with_gradient() -> list[Any]:
            stable: Any = rewrite_graph(density, include=["canonicalize", "stabilize", "local_remove_check_parameter"])
            fused = fuse_regions(stable, point)
            return [fused, pt.grad(fused, point, disconnected_inputs="ignore")]

        self._program = lowered([point, data], [density], differentiates=True)
        if self._program:
            self._function, self._key = self._program.function, self._program.key
        else:
            source = _LOG_DENSITY.format(dimension=self.dimension, data_size=self.data.size)
            signature = numba.int64(numba.uint64, DOUBLES, DOUBLES, DOUBLES, DOUBLES)
            self._function = c_function(source, signature, [point, data], [density], with_gradient)
            self._key = self._function.key
        self._hold(self.data)

    def _hold(self, data: np.ndarray) -> None:
        """`_handed` is the function's last argument."""
        self.data, self._program = data, self._program and self._program.with_data(data)
        self._handed = self._program.header() if self._program else data

    @property
    def route(self) -> Route:
        """Whether it runs as a program, or was left to PyTensor."""
        return "program" if self._program else "pytensor"

    @property
    def identity(self) -> bytes:
        """The same in any process, for the same graph and data."""
        return self._key.encode() + self.data.tobytes()

    def with_data(self, arrays: Mapping[str, np.ndarray]) -> Self:
        """The same compiled function, with some of the model's data replaced."""
        other, data = copy(self), self.data.copy()
        for name, array in arrays.items():
            data[self._places[name]] = np.ravel(array)
        other._hold(data)
        return other

    def through(self, bends: Bends) -> Self:
        """The density of the points that `bends` carries to this one's. Its data can no longer be replaced."""
        other = copy(self)
        other._function, other._inner, other._places = bent_entry(), self, {}
        other._handed = np.r_[self._function.address, self._handed.ctypes.data, bends.numbers]
        other._key, other.data = self._key + other._function.key, np.r_[self.data, bends.numbers]
        return other

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; NaN if the graph failed."""
        point = np.ascontiguousarray(point, dtype=np.float64).reshape(self.dimension)
        gradient, density = np.full(self.dimension, np.nan), np.full(1, np.nan)
        called(self._function, self.dimension, point, gradient, density, self._handed)
        return float(density[0]), gradient

    def for_nutpie(self, initial_point: Callable[[Any], np.ndarray]) -> CompiledPyMCModel:
        """Its draws come back as the one variable `point`."""
        shape = (self.dimension,)
        return CompiledPyMCModel(
            dims={},
            compiled_logp_func=self._function,
            compiled_expand_func=c_function(_COPY, numba.int64(numba.uint64, numba.uint64, DOUBLES, DOUBLES, DOUBLES)),
            initial_point_func=initial_point,
            shared_data={},
            shared_var_keys={},
            user_data=self._handed,
            n_expanded=self.dimension,
            shape_info=(["point"], [slice(self.dimension)], [shape]),
            logp_func=self,  # Never called: it keeps alive what `user_data` points to.
            expand_func=None,
            _n_dim=self.dimension,
            _shapes={"point": shape},
            _coords={},
        )
