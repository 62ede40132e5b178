"""A triangular transport map, which takes a straight ridge to a curved one: for arrays, and around a C log density.

It moves a point along each of a few directions in turn, by an amount that depends only on what is already settled. So
it is one to one, with a constant Jacobian, however well or badly it fits: only the sampler's speed depends on that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from .c_functions import LOG_DENSITY, NOT_FINITE, c_routine

# In the prior's standard deviations. Further out a curve levels off, as a polynomial would not.
REACH = 4.0

_ENTRY = """
def entry(dimension, point, gradient, density, data):
    return run(dimension, point, gradient, density, data)
"""


@dataclass(frozen=True)
class Shear:
    """One layer of a map: along `direction`, a point lies at `spread` times its coordinate, plus a `middle`.

    The middle is linear in all the point's other offsets, and has `curves` in the watched ones, squashed: a row for
    their first powers, one for their cubes, and a symmetric matrix for their products.
    """

    direction: np.ndarray
    spread: float
    intercept: float
    slopes: np.ndarray
    curves: np.ndarray

    def middle(self, offsets: np.ndarray, watched: np.ndarray) -> np.ndarray:
        """Where the ridge lies along `direction`, for points with these offsets in the other directions."""
        seen = squash(offsets[..., watched])
        first, cubes, *products = self.curves
        curve = ((first + cubes * seen**2 + seen @ np.array(products)) * seen).sum(axis=-1)
        return self.intercept + offsets @ self.slopes + curve


@dataclass(frozen=True)
class TransportMap:
    """Shears about a `centre`, applied in order. Their directions are orthonormal, and they curve in `watched` axes."""

    centre: np.ndarray
    watched: np.ndarray
    layers: Sequence[Shear]

    def forward(self, points: np.ndarray) -> np.ndarray:
        """From the coordinates in which the ridges are straight, to the posterior's own."""
        offsets = self._across(points)
        for shear in self.layers:
            shift = shear.spread * (points @ shear.direction) + shear.middle(offsets, self.watched)
            offsets = offsets + shift[..., None] * shear.direction
        return self.centre + offsets

    def inverse(self, places: np.ndarray) -> np.ndarray:
        """From the posterior's own coordinates, to those in which the ridges are straight."""
        offsets = self._across(places - self.centre)
        points = offsets
        for shear in self.layers:
            shift = (places - self.centre) @ shear.direction
            coordinate = (shift - shear.middle(offsets, self.watched)) / shear.spread
            points = points + coordinate[..., None] * shear.direction
            offsets = offsets + shift[..., None] * shear.direction
        return points

    @property
    def numbers(self) -> np.ndarray:
        """The map as the C function reads it: two counts, the centre, the watched axes, and a row for each layer."""
        layers = [
            np.r_[each.spread, each.intercept, each.curves.any(), each.direction, each.slopes, each.curves.ravel()]
            for each in self.layers
        ]
        return np.concatenate([[len(layers), len(self.watched)], self.centre, self.watched, *layers])

    def _across(self, points: np.ndarray) -> np.ndarray:
        """The points without their components along the layers' directions."""
        directions = np.array([shear.direction for shear in self.layers])
        return points - points @ directions.T @ directions


def squash(offsets: np.ndarray) -> np.ndarray:
    """Offsets brought smoothly within -1 and 1."""
    return offsets / np.hypot(REACH, offsets)


def transported_density() -> Any:
    """The C function of a log density that calls another through a map. One serves every model.

    Its data are the other's address, the address of the other's data, and then `TransportMap.numbers`.
    """
    return c_routine(_ENTRY, LOG_DENSITY, lambda: {"run": _density_through_map})


# The rest is compiled by Numba, and works on pointers.

_compiled: Any = register_jitable(error_model="numpy")

# The first places of the C function's data, and of each layer's row in them.
_DENSITY, _DENSITY_DATA, _LAYER_COUNT, _WATCHED_COUNT, _CENTRE = range(5)
_SPREAD, _INTERCEPT, _IS_CURVED, _DIRECTION = range(4)


@_compiled
def _density_through_map(dimension: Any, point: Any, gradient: Any, density: Any, data: Any) -> int:
    size = int(np.int64(dimension))
    mapped = np.empty(size)
    squashed = np.empty((int(data[_LAYER_COUNT]), int(data[_WATCHED_COUNT])))
    _map_point(data, point, mapped, squashed)
    words = (size, np.int64(mapped.ctypes.data), np.int64(data[_DENSITY_DATA]))
    code = _call_density(np.int64(data[_DENSITY]), words, gradient, density)
    _pull_gradient_back(data, size, squashed, gradient)
    return code if np.isfinite(mapped.sum()) else NOT_FINITE


@_compiled
def _layer_places(data: Any, size: int, layer: int) -> tuple[int, int, int, int]:
    """Where a layer's row begins in the data, and where its direction, slopes and curves do."""
    count = int(data[_WATCHED_COUNT])
    length = _DIRECTION + 2 * size + (2 + count) * count
    row = _CENTRE + size + count + layer * length
    direction = row + _DIRECTION
    return row, direction, direction + size, direction + 2 * size


@_compiled
def _map_point(data: Any, point: Any, mapped: np.ndarray, squashed: np.ndarray) -> None:
    """Fill `mapped` as `TransportMap.forward` would, and `squashed` with the watched offsets that each layer saw."""
    size = mapped.size
    layers, count = squashed.shape
    watched = _CENTRE + size
    along = np.zeros(layers)
    for axis in range(size):
        mapped[axis] = point[axis]
    for layer in range(layers):
        _, direction, _, _ = _layer_places(data, size, layer)
        for axis in range(size):
            along[layer] += data[direction + axis] * point[axis]
        for axis in range(size):
            mapped[axis] -= along[layer] * data[direction + axis]
    for layer in range(layers):
        row, direction, slopes, curves = _layer_places(data, size, layer)
        shift = data[row + _SPREAD] * along[layer] + data[row + _INTERCEPT]
        for axis in range(size):
            shift += data[slopes + axis] * mapped[axis]
        if data[row + _IS_CURVED]:
            for one in range(count):
                offset = mapped[int(data[watched + one])] / REACH
                squashed[layer, one] = offset / np.sqrt(1 + offset * offset)
            for one in range(count):
                value = squashed[layer, one]
                factor = data[curves + one] + data[curves + count + one] * value * value
                for other in range(count):
                    factor += data[curves + (2 + one) * count + other] * squashed[layer, other]
                shift += factor * value
        for axis in range(size):
            mapped[axis] += shift * data[direction + axis]
    for axis in range(size):
        mapped[axis] += data[_CENTRE + axis]


@_compiled
def _pull_gradient_back(data: Any, size: int, squashed: np.ndarray, gradient: Any) -> None:
    """Turn the gradient at the mapped point into that at the point itself: `_map_point` in reverse."""
    layers, count = squashed.shape
    watched = _CENTRE + size
    along = np.zeros(layers)
    for layer in range(layers - 1, -1, -1):
        row, direction, slopes, curves = _layer_places(data, size, layer)
        shift_bar = 0.0
        for axis in range(size):
            shift_bar += data[direction + axis] * gradient[axis]
        along[layer] = shift_bar * data[row + _SPREAD]
        for axis in range(size):
            gradient[axis] += shift_bar * data[slopes + axis]
        if data[row + _IS_CURVED]:
            for one in range(count):
                value = squashed[layer, one]
                factor = data[curves + one] + 3 * data[curves + count + one] * value * value
                for other in range(count):
                    factor += 2 * data[curves + (2 + one) * count + other] * squashed[layer, other]
                # The derivative of `squash` is this to the power 3/2, over REACH.
                rest = 1 - value * value
                gradient[int(data[watched + one])] += shift_bar * factor * rest * np.sqrt(rest) / REACH
    for layer in range(layers):
        _, direction, _, _ = _layer_places(data, size, layer)
        for axis in range(size):
            along[layer] -= data[direction + axis] * gradient[axis]
        for axis in range(size):
            gradient[axis] += along[layer] * data[direction + axis]


def _type_density_call(_context: Any, address: Any, words: Any, gradient: Any, density: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pointer = args[2].type
        dimension = builder.extract_value(args[1], 0)
        point = builder.inttoptr(builder.extract_value(args[1], 1), pointer)
        data = builder.inttoptr(builder.extract_value(args[1], 2), pointer)
        kind = ir.FunctionType(dimension.type, [dimension.type, pointer, pointer, pointer, pointer])
        function = builder.inttoptr(args[0], kind.as_pointer())
        return builder.call(function, [dimension, point, args[2], args[3], data])

    return numba.int64(address, words, gradient, density), generate


_call_density: Any = intrinsic(_type_density_call)
"""Calls the log density at an address. `words` are the dimension, and the addresses of the point and the data."""
