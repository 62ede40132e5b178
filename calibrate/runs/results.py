"""A model's results as nodes of the stored draws, and the faults that would stop their being stored."""

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import compress, islice
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ...core.notices import Notice, fault, warning
from ...diagnostics.stored.meanings import as_attributes
from ...diagnostics.stored.posterior import by_draw
from ...diagnostics.stored.summary import cell_in_words, outcome_cells, outcomes_table, results_in
from ...diagnostics.text.files import as_csv, as_json
from ...models import Curves, Decision, Draws, Heatmap, Model, ModelError, Outcome, Result, Trajectory
from ...models.what_ifs import RecallsWorkings, Workings, has_what_ifs
from ..inference.prior_draws import PriorDraws
from ..studies.study import Study
from ..studies.user_model import is_users, model_faults
from .netcdf import as_netcdf

_GROUPS = {
    Outcome: "outcomes",
    Trajectory: "trajectories",
    Curves: "curves",
    Heatmap: "heatmaps",
    Decision: "decisions",
    Workings: "workings",
}
_RESERVED = ("", "chain", "draw", "outcome", "median", "low", "high", "unit", "headline", "undefined", "warning")
_BOUGHT = ("cost", "capacity")
_STEADY = "same_in_what_ifs"
_DRAWS_REHEARSED = 16
# These may come of a draw's values or of how few draws there are, and so spare the posterior.
_BY_CHANCE = (ArithmeticError, AssertionError, IndexError, RuntimeError, ValueError)


def result_nodes(study: Study, values: np.ndarray, only_what_ifs: bool = False) -> dict[str, xr.Dataset]:
    """The model's results as nodes of `posterior.nc`, by path, for parameter values by chain and draw.

    `only_what_ifs` leaves out those that the model says no what-if can change.
    """
    if not values.size:
        return {}
    draws = study.draws(values.reshape(-1, values.shape[-1]))
    nodes = {}
    with np.errstate(divide="ignore", invalid="ignore"):  # An outcome that does not exist is NaN, and is counted.
        for order, (result, marks) in enumerate(_marked_results(study.model, draws, only_what_ifs)):
            group = next((group for kind, group in _GROUPS.items() if isinstance(result, kind)), None)
            if group is None:
                raise ModelError(fault("results.not_a_result", kind=type(result).__name__))
            if not isinstance(result.name, str) or not result.name.isidentifier() or f"{group}/{result.name}" in nodes:
                raise ModelError(fault("results.bad_name", name=result.name))
            nodes[f"{group}/{result.name}"] = _node(result, values.shape[:2]).assign_attrs(order=order, **marks)
    return nodes


def beside_other_results(
    what_ifs: Mapping[str, xr.Dataset], earlier: Mapping[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """The results of a what-if, and after them those of the `earlier` results that it cannot change."""
    kept = sorted(
        (path for path in earlier if _STEADY in earlier[path].attrs), key=lambda path: earlier[path].attrs["order"]
    )
    moved = {path: earlier[path].assign_attrs(order=order) for order, path in enumerate(kept, len(what_ifs))}
    return {**what_ifs, **moved}


def hand_back_workings(model: Model, draws: xr.DataTree) -> None:
    """Give the model what it stored among these draws on the way to its results. The code must be the same."""
    stored = list(results_in(draws, _GROUPS[Workings]))
    if stored and isinstance(model, RecallsWorkings):
        model.recall(stored[0].attrs["label"], {str(each.name): by_draw(each) for each in stored})


def kind_of(path: str) -> type[Result] | None:
    """The kind of result that a node of `posterior.nc` holds. None if it holds none of the model's results."""
    return next((kind for kind, group in _GROUPS.items() if group == path.partition("/")[0]), None)


def _marked_results(model: Model, draws: Draws, only_what_ifs: bool) -> Iterator[tuple[Result, dict[str, int]]]:
    """Each result, with the attributes that say whether a what-if may keep it."""
    if has_what_ifs(model):
        yield from ((result, {}) for result in model.what_if_results(draws))
        if not only_what_ifs:
            yield from ((result, {_STEADY: 1}) for result in model.other_results(draws))
        return
    results = model.results(draws)
    if not isinstance(results, Iterable):
        raise ModelError(fault("results.not_yielded", kind=type(results).__name__))
    yield from ((result, {}) for result in results)


def headline_outcomes(study: Study, values: np.ndarray) -> list[xr.DataArray]:
    """The outcomes that have a headline, for rows of parameter values. Later results are not worked out."""
    draws = study.draws(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_two_draws = study.model.results(draws.take(np.arange(2)))
        has_headline = [isinstance(each, Outcome) and each.headline is not None for each in of_two_draws]
        needed = np.flatnonzero([True, *has_headline])[-1]
        results = compress(islice(study.model.results(draws), needed), has_headline)
        return [_node(result, (1, len(values)))[result.name] for result in results]


def headline_draws(study: Study, values: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """The draws of each headline, by its outcome's name and its cell."""
    return {
        (str(outcome.name), cell_in_words(outcome, cell)): column
        for outcome in headline_outcomes(study, values)
        for cell, column in zip(
            outcome_cells(outcome).to_dict("records"), outcome.values.reshape(len(values), -1).T, strict=True
        )
        if cell["headline"]
    }


def results_at(draws: xr.DataTree, positions: np.ndarray) -> dict[str, xr.Dataset] | None:
    """A run's results at these positions in each chain. None if it has a heatmap, which sums up all its draws.

    Workings are left behind, since their key names the run's own draws.
    """
    if "heatmaps" in draws.children:
        return None
    chain = xr.DataArray(np.arange(len(positions)), dims="chain")
    draw = xr.DataArray(positions, dims=("chain", "draw"))
    return {
        node.path.lstrip("/"): node.to_dataset()
        .drop_vars(["chain", "draw"])
        .isel(chain=chain, draw=draw)
        .assign_coords(chain=chain.values, draw=np.arange(positions.shape[1]))
        for kind, group in _GROUPS.items()
        if group in draws.children and kind is not Workings
        for node in draws.children[group].children.values()
    }


def _node(result: Result, sample_shape: tuple[int, ...]) -> xr.Dataset:
    taken = (*_RESERVED, result.name)
    if clashes := [dim for dim in result.dims if not isinstance(dim, str) or dim in taken or "/" in dim]:
        raise ModelError(fault("results.reserved_dimension", name=result.name, dimension=clashes[0]))
    _check_words(result)
    array = _labelled(result, () if isinstance(result, Heatmap) else sample_shape)
    array = array.assign_attrs(as_attributes(result.meanings, result.notes))
    if isinstance(result, Outcome):
        array = array.assign_attrs(chance=int(result.chance)).assign_coords(headline=_headline(result))
    elif isinstance(result, Heatmap) and result.threshold is not None:
        array = array.assign_attrs(threshold=result.threshold)
    elif isinstance(result, Trajectory | Curves):
        array = array.astype(np.float32)  # These are many, and are only drawn.
        if isinstance(result, Trajectory) and result.present:
            array = array.assign_attrs(present=np.array(result.present, dtype=float))
    elif isinstance(result, Decision):
        return _decision_node(result, array, sample_shape)
    return xr.Dataset({result.name: array})


def _decision_node(decision: Decision, effect: xr.DataArray, sample_shape: tuple[int, ...]) -> xr.Dataset:
    price = decision.willingness_to_pay
    usual_price = decision.usual_willingness_to_pay
    options = [str(option) for labels in decision.dims.values() for option in labels]
    units = decision.capacity
    if units is None:
        units = np.full(np.shape(decision.values), 1.0 if decision.exclusive else np.inf)
    cost = _labelled(replace(decision, values=decision.cost, unit=decision.cost_unit), sample_shape)
    capacity = _labelled(replace(decision, values=units, unit="number"), sample_shape)
    if decision.exclusive and np.isinf(capacity.values).any():
        raise ModelError(fault("results.exclusive_without_capacity", name=decision.name))
    if decision.comparator is not None and not (decision.exclusive and str(decision.comparator) in options):
        raise ModelError(fault("results.bad_comparator", name=decision.name, options=options))
    for each in (price, usual_price):
        if each is not None and not (isinstance(each, Real) and 0 < each < np.inf):
            raise ModelError(fault("results.bad_willingness_to_pay", name=decision.name, given=repr(each)))
    terms = {
        "exclusive": 1 if decision.exclusive else None,
        "comparator": None if decision.comparator is None else str(decision.comparator),
        "willingness_to_pay": price and float(price),
        "usual_willingness_to_pay": usual_price and float(usual_price),
    }
    effect = effect.assign_attrs({term: value for term, value in terms.items() if value is not None})
    node = xr.Dataset({decision.name: effect, "cost": cost, "capacity": capacity})
    if decision.cash is None:
        return node
    if not decision.exclusive or decision.name == "cash":
        raise ModelError(fault("advice.cash_not_allowed", name=decision.name))
    return node.assign(cash=_labelled(replace(decision, values=decision.cash, unit=decision.cost_unit), sample_shape))


def _check_words(result: Result) -> None:
    for name in ("label", "unit"):
        if not isinstance(text := getattr(result, name), str):
            raise ModelError(fault("results.not_text", name=result.name, part=name, kind=type(text).__name__))
    if result.name in ("chain", "draw", "headline") or (isinstance(result, Decision) and result.name in _BOUGHT):
        raise ModelError(fault("results.reserved_name", name=result.name))
    for dim, labels in result.dims.items():
        if np.ndim(labels) != 1:
            raise ModelError(fault("results.bad_labels", name=result.name, dimension=dim))


def _labelled(result: Result, sample_shape: tuple[int, ...]) -> xr.DataArray:
    sizes = tuple(len(labels) for labels in result.dims.values())
    expected = (int(np.prod(sample_shape)), *sizes) if sample_shape else sizes
    if np.shape(result.values) != expected:
        raise ModelError(
            fault("results.wrong_shape", name=result.name, shape=np.shape(result.values), expected=expected)
        )
    coords: dict[str, Any] = {dim: np.arange(size) for dim, size in zip(("chain", "draw"), sample_shape, strict=False)}
    coords |= {dim: np.asarray(labels) for dim, labels in result.dims.items()}
    try:
        values = np.asarray(result.values, dtype=float).reshape(*sample_shape, *sizes)
    except (TypeError, ValueError) as error:
        raise ModelError(fault("results.not_numbers", name=result.name, error=error)) from None
    return xr.DataArray(values, coords=coords, dims=list(coords), attrs={"label": result.label, "unit": result.unit})


def _headline(outcome: Outcome) -> tuple[list[str], np.ndarray]:
    mask = np.full([len(labels) for labels in outcome.dims.values()], outcome.headline is not None)
    for dim, chosen in (outcome.headline or {}).items():
        if dim not in outcome.dims or not np.isin(chosen, outcome.dims[dim]).all():
            raise ModelError(fault("results.unknown_headline", name=outcome.name, dimension=dim, labels=chosen))
        mask &= np.isin(outcome.dims[dim], chosen).reshape([-1 if other == dim else 1 for other in outcome.dims])
    return list(outcome.dims), mask.astype(np.int8)


def rehearse(study: Study, prior: PriorDraws) -> None:
    """Try a user's results on a few draws of the prior, so that a fault in them shows before a long fit."""
    if is_users(study.settings.model):
        with model_faults():
            try:
                faults_in_saving(study, prior)
            except (InputError, ModelError):
                raise
            except _BY_CHANCE:
                pass


def faults_in_saving(study: Study, prior: PriorDraws) -> list[Notice]:
    """Raise what would stop a run being saved, and warn of each result that the report could not draw."""
    if faults := list(_faults_in_words(study.model)):
        raise InputError(*faults)
    nodes = result_nodes(study, prior.values[None, :_DRAWS_REHEARSED])
    for path, node in nodes.items():
        try:
            tree = xr.DataTree.from_dict({path: node})
            with xr.open_datatree(io.BytesIO(as_netcdf(tree)), engine="h5netcdf") as stored:
                as_csv(outcomes_table(stored.load()))
        except Exception as error:
            name = path.partition("/")[2]
            raise ModelError(fault("results.not_storable", name=name, kind=type(error).__name__, error=error)) from None
    return [notice for path, node in nodes.items() for notice in _not_drawable(path, node)]


def _faults_in_words(model: Model) -> Iterator[Notice]:
    for name in ("question", "time_unit"):
        if not isinstance(getattr(model, name) or "", str):
            yield fault("results.member_not_text", member=name, given=repr(getattr(model, name)))
    with suppress(TypeError, ValueError):
        labels = dict(model.labels)
        as_json(labels)
        if all(isinstance(words, str | int | float) for words in labels.values()):
            return
    yield fault("results.labels_not_text", given=repr(model.labels))


def _not_drawable(path: str, node: xr.Dataset) -> Iterator[Notice]:
    kind, name = path.split("/")
    dims = [dim for dim in node[name].dims if dim not in ("chain", "draw")]
    numeric = [np.issubdtype(node[dim].dtype, np.number) for dim in dims]
    can_draw = {
        "trajectories": len(dims) == 2 and numeric[-1],
        "curves": len(dims) > 0,
        "heatmaps": len(dims) > 1 and all(numeric[-2:]),
        "decisions": dims == ["option"],
    }
    if not can_draw.get(kind, True):
        yield warning("results.not_drawable", name=name, kind=kind)
