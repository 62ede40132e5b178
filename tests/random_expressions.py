"""Seeded random expressions from the operations that the manual lists, and PyTensor's own answers for them."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from prepcal.calibrate.compiling.c_functions import call
from prepcal.calibrate.compiling.program import lower

# A row of 19 is longer than the tape takes at once.
SHAPE = (2, 19)


def positive(x):
    return 0.3 + x**2


def bounded(x):
    return 2 * x / (1 + abs(x))


def _positions(rng, x, count):
    return rng.integers(x.type.shape[-1], size=count)


def _mixing(rng, x):
    return rng.normal(size=(x.type.shape[-1],) * 2) / 3


# Each takes a generator and three matrices of one shape, and gives another, staying inside every function's domain.
OPERATIONS = {
    "add": lambda rng, a, b, c: a + b - rng.normal(size=a.type.shape[-1]),
    "subtract": lambda rng, a, b, c: -a - b + 1,
    "multiply": lambda rng, a, b, c: a * b * c[0, 0],
    "divide": lambda rng, a, b, c: a / positive(b) + c * positive(a) / positive(a),
    "power": lambda rng, a, b, c: positive(a) ** bounded(b) + c**3 + 2 ** bounded(a),
    "exp": lambda rng, a, b, c: pt.exp(bounded(a)) * pt.exp(bounded(b)) + (1 - pt.exp(bounded(c))),
    "log": lambda rng, a, b, c: pt.log(positive(a)) + pt.log(1 + pt.exp(b)) + pt.log(pt.exp(a) + pt.exp(c)),
    "log1p": lambda rng, a, b, c: pt.log1p(positive(a)) * pt.expm1(bounded(b)),
    "sqrt": lambda rng, a, b, c: pt.sqrt(positive(a)) - abs(b - 0.123),
    "sigmoid": lambda rng, a, b, c: pt.sigmoid(a) * pt.softplus(b) + pt.exp(c) / (1 + pt.exp(c)),
    "waves": lambda rng, a, b, c: pt.tanh(a) + pt.sin(b) * pt.cos(c) + pt.erfc(a),
    "switch": lambda rng, a, b, c: pt.switch((a > 0.11) & ~(b <= -0.23) | (c < -0.71), b, c),
    "guard": lambda rng, a, b, c: pt.switch(a > 0.17, b * (c >= 0.29), pt.log(positive(c))),
    "limits": lambda rng, a, b, c: pt.minimum(a, b + 0.13) + pt.maximum(c, 0.19) * pt.clip(b, -0.41, positive(a)),
    "sum": lambda rng, a, b, c: a.sum(axis=int(rng.integers(2)), keepdims=True) * b + c.mean(),
    "product": lambda rng, a, b, c: a.prod(axis=0) + b * c[:, :2].prod(),
    # The slopes break ties, where PyTensor gives each entry the whole gradient.
    "extremes": lambda rng, a, b, c: (
        (a + rng.normal(size=a.type.shape)).max(axis=0) * b + (c + rng.normal(size=a.type.shape)).min()
    ),
    "cumsum": lambda rng, a, b, c: a.cumsum(axis=int(rng.integers(2))),
    "matrices": lambda rng, a, b, c: a @ _mixing(rng, a) + pt.outer(b[:, 0], c[1]) + a[0] @ b[1],
    "einsum": lambda rng, a, b, c: pt.einsum("ij,j->i", a, b[0])[:, None] * c,
    "index": lambda rng, a, b, c: a[::-1, _positions(rng, a, a.type.shape[-1])],
    "set": lambda rng, a, b, c: a[:, 1:3].set(b[:, :2])[0, _positions(rng, a, 3)].inc(c[1, :3]),
    "join": lambda rng, a, b, c: pt.concatenate([a[:, 2:], pt.stack([b[:, 0], c[:, 1]])], axis=1),
    "reshape": lambda rng, a, b, c: a.T.reshape(a.type.shape) + pt.tile(b[:1], (2, 1)),
}


def expression(seed, x, length=4):
    """Consecutive seeds begin with each operation in turn, so that enough of them leave none out."""
    rng, operations = np.random.default_rng(seed), list(OPERATIONS.values())
    made = [x, pt.specify_shape(x[::-1, ::-1], x.type.shape)]
    for number in [seed % len(operations), *rng.integers(len(operations), size=length - 1)]:
        others = [made[at] for at in rng.integers(len(made), size=2)]
        made.append(pt.specify_shape(bounded(operations[number](rng, made[-1], *others)), x.type.shape))
    return made[-1]


def weighted(value):
    return (np.random.default_rng(0).normal(size=value.type.shape) * value).sum()


def with_gradient(value, x):
    return [value, pt.grad(weighted(value), x)]


def interpreted(function, shape, score=weighted):
    """A function that gives what `with_gradient` would, by programs."""
    x = pt.tensor(dtype="float64", shape=(int(np.prod(shape)),))
    value = function(pt.specify_shape(x.reshape(shape), shape))
    forward, both = lower([x], [value]), lower([x], [score(value)], differentiates=True)
    assert forward and both

    def run(point):
        point, found, slopes = np.array(point, dtype=float), np.empty(forward.shapes[0]), np.empty(shape)
        forward.run(point.reshape(1, -1), found)
        call(both.function, point.size, point, slopes, np.empty(1), both.header())
        return [found, slopes]

    return run


def uncompiled(inputs, outputs, rewrites=None):
    """Runs each operation's `perform`."""
    return pytensor.function(inputs, outputs, mode=Mode("py", rewrites), on_unused_input="ignore")


def assert_same(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        assert np.isfinite(other).all()
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-11)
