"""A study as a PyMC model."""

import re
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph import graph_replace

from ...models import Parameters, Tensor
from ...priors.centring import Centring
from ..compiling.c_functions import compiling
from ..studies.extra_likelihood import extra_terms
from ..studies.study import Study, figures_or_parameters
from .surveys import Surveys, surveys_of
from .windows import Windows, log_shoulders

# PyMC's distributions, called as a NumPy generator's are.
_RANDOM = SimpleNamespace(
    normal=pm.Normal.dist,
    binomial=pm.Binomial.dist,
    poisson=pm.Poisson.dist,
    beta=pm.Beta.dist,
    gamma=lambda shape, scale: pm.Gamma.dist(shape, 1 / scale),
)


def pymc_model(study: Study, centring: Centring | None = None) -> pm.Model:
    """The PyMC model whose density every method samples.

    One standard normal vector is free. Each parameter is a Deterministic of it, as is `predicted`, by target.
    With a `centring`, that vector is in its coordinates instead. The model's own terms are a Potential.
    """
    free = [prior.name for prior in study.priors.free]
    with compiling, pm.Model(coords={"parameter": free, "target": study.labels}) as model:
        normals = pm.Normal("standard_normals", shape=len(free), dims="parameter")
        if centring:
            names, values, gain = centring.graph(normals, _as_data)
            pm.Potential("centring", gain)
        else:
            names, values = study.priors.graph(normals, _as_data)
        p = Parameters(names, values)
        bare = values.type()
        # Built on a bare vector, since a scan would otherwise pull the priors' random variable into its step.
        predicted: Tensor = graph_replace(study.predict(p.holding(bare)), {bare: values}, strict=False)
        if study.targets:
            predicted = pm.Deterministic("predicted", predicted, dims="target")
        if study.has_extra:
            terms: Tensor = graph_replace(extra_terms(study.model, p.holding(bare)), {bare: values}, strict=False)
            pm.Potential("extra_log_likelihood", terms)
        for surveys in surveys_of(study):
            model.add_coord(f"{surveys.family.name}_target", [study.labels[row] for row in surveys.rows])
            _observe(surveys, p, predicted[surveys.rows])
        windows = Windows.of(study)
        if len(windows.rows):
            bounded = predicted[windows.rows]
            numbers = _as_data("window_numbers", windows.numbers)
            pm.Potential("windows", log_shoulders(pt, bounded, numbers[0], numbers[1], numbers[2]))
            pm.Deterministic("inside_windows", pt.all((bounded >= numbers[0]) & (bounded <= numbers[1])))
        _name_parameters(model, study, p)
    return model


def _name_parameters(model: pm.Model, study: Study, p: Parameters) -> None:
    """Add a Deterministic for each free parameter, or for each vector that has a free entry.

    A name that PyMC refuses, or that the model has taken, is lengthened.
    """

    def unused(name: str, ending: str) -> str:
        name = re.sub(r"^:|/|:$", "_", name)
        while name in model.named_vars or name in model.coords or name in ("chain", "draw", "__sample__"):
            name += ending
        return name

    unnamed = [prior.name for prior in study.priors.free]
    dims = {}
    for name, vector in study.priors.vectors.items():
        entries = set(vector.entries(name))
        if entries.intersection(unnamed):
            unnamed = [each for each in unnamed if each not in entries]
            for dim in (dim for dim in vector.dims if dim not in dims):
                dims[dim] = unused(dim, "_label")
                model.add_coord(dims[dim], vector.dims[dim])
            pm.Deterministic(unused(name, "_parameter"), p[name], dims=[dims[dim] for dim in vector.dims])
    for name in unnamed:
        pm.Deterministic(unused(name, "_parameter"), p[name])


def _as_data(name: str, numbers: np.ndarray) -> Tensor:
    return pt.specify_shape(pm.Data(name, numbers), numbers.shape)


def _observe(surveys: Surveys, p: Parameters, predicted: Tensor) -> None:
    """Add the observed variable for one family's targets."""
    family = surveys.family
    data = _as_data(f"{family.name}_numbers", np.vstack([surveys.weights, surveys.numbers]))

    def logp(observed: Tensor, predicted: Tensor, weight: Tensor, *numbers: Tensor) -> Tensor:
        return weight * family.log_density(observed, predicted, *numbers)

    def dist(predicted: Tensor, weight: Tensor, *numbers_and_size: Tensor) -> Tensor:
        *numbers, size = numbers_and_size
        expected = predicted if rv_size_is_none(size) else pt.broadcast_to(predicted, size)
        return family.simulate(_RANDOM, expected, *numbers, xp=pt).astype("float64")

    pm.CustomDist(
        family.name,
        predicted,
        *(data[row] for row in range(1 + len(surveys.numbers))),
        *([figures_or_parameters(p, surveys.dispersions)] if surveys.dispersions else []),
        logp=logp,
        dist=dist,
        observed=pm.Data(f"{family.name}_observed", surveys.observed),
        dims=f"{family.name}_target",
    )
