"""A model's `extra_log_likelihood`, as a graph that any of our compilers can take."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from ...core.notices import fault
from ...models import Model, ModelError, Parameters, Tensor

# PyMC registers the first, which gives minus infinity for a parameter out of range, where its check would raise. The
# others take a distribution's shape without drawing from it, and keep a mixture's logs from underflowing.
_REWRITES = ("local_check_parameter_to_ninf_switch", "ShapeOpt", "canonicalize", "stabilize")


def extra_terms(model: Model, p: Parameters) -> Tensor:
    """The model's own terms of the log likelihood, as a vector. A scalar is one term."""
    given: Any = model.extra_log_likelihood(p)
    if given is None or isinstance(given, dict):
        raise ModelError(fault("likelihood.no_terms", is_dict=given is not None))
    parts = given if isinstance(given, list | tuple) and given else [given]
    terms: Any = pt.concatenate([pt.as_tensor(part).astype("float64").ravel() for part in parts])
    terms = rewrite_graph(terms, include=_REWRITES, clone=True)
    if any(isinstance(variable.type, RandomType) for variable in ancestors([terms])):
        raise ModelError(fault("likelihood.random_terms"))
    return terms
