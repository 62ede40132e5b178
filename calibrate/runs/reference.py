"""What a run holds beside its results: its indicators, and how it stands to the study's official estimates.

Each is a small node of `posterior.nc`, which diagnostics/stored/stored_run.py reads back.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core.groups import Group
from ...diagnostics.criticism.warnings import modes_with_mass
from ...diagnostics.stored.posterior import FEWEST_DRAWS, parameter_draws
from ...diagnostics.stored.stored_run import ENDS, IF_OFFICIAL, INDICATORS, OFFICIAL, StoredRun
from ...diagnostics.stored.summary import median_and_interval
from ...models import Decision, Outcome
from ...models.indicators import HasIndicators
from ...models.what_ifs import Workings
from ..inference.change import Change
from ..inference.sample import spread_over
from ..inference.solver import Nodes
from ..inference.supposing import Supposed, suppose
from ..studies.official import Official, OfficialEstimate
from ..studies.settings import changed
from ..studies.study import Study
from ..studies.target import Target
from ..tables.units import model_unit
from .netcdf import nodes_of
from .recording import parameters_node
from .reopening import at_step_of_outcomes, has_same_code, values_of
from .results import hand_back_workings, kind_of, result_nodes
from .run import Run

# These put the Monte Carlo error of an interval's end at about a fortieth of its width.
_MOST_DRAWS = 1000
_DIGITS = 5


def with_reference(run: StoredRun, study: Study) -> StoredRun:
    """The run, with its indicators, its official estimates beside its own, and its results if those are right."""
    has_any = study.official or isinstance(study.model, HasIndicators)
    if not has_any or not run.draws["posterior"].sizes.get("draw"):
        return run
    free = parameter_draws(run)
    values = study.priors.with_fixed(np.stack([free[prior.name].ravel() for prior in study.priors.free], axis=-1))
    values = values[spread_over(len(values), _MOST_DRAWS)]
    solved = at_step_of_outcomes(run, study)
    nodes = _indicator_nodes(solved, values)
    if not (official := study.official):
        return _with_nodes(run, nodes)

    is_fitted = study.settings.official == "fitted"
    story: dict[str, Any] = {"source": official.name, "is_fitted": is_fitted}
    supposed = None
    if run.converged and not is_fitted and len(values) >= FEWEST_DRAWS:
        supposed = _if_right(run, study, official, values)
        story |= {"how": supposed.how, "ess": supposed.ess} if supposed else {"how": "unsettled"}
    nodes[OFFICIAL] = _comparison_node(solved, official, _ours(solved, official, values, nodes), supposed)
    if supposed:
        nodes |= _if_official_nodes(solved, supposed.values)
    return replace(_with_nodes(run, nodes), info=run.record.changed(official=story).to_json())


def carried_over(parent: Run, change: Change, run: StoredRun) -> StoredRun:
    """As `with_reference`, for a scenario. A what-if keeps all that its parent had but the results."""
    if not (change.is_what_if and has_same_code(parent)):
        return with_reference(run, change.new)
    kept = (INDICATORS, OFFICIAL)
    nodes = {path: node for path, node in nodes_of(parent.draws).items() if path.partition("/")[0] in kept}
    if parent.if_official:
        values = change.carried(values_of(parent.if_official, change.old), _random_source(run))
        solved = at_step_of_outcomes(run, change.new)
        hand_back_workings(solved.model, parent.if_official.draws)
        nodes |= _if_official_nodes(solved, values)
    return _with_nodes(run, nodes)


def _random_source(run: StoredRun) -> np.random.Generator:
    """A stream of its own, so that a study's draws are the same with official estimates and without."""
    return np.random.default_rng([run.record.seed, *OFFICIAL.encode()])


def _with_nodes(run: StoredRun, nodes: Nodes) -> StoredRun:
    """The run with these nodes, in place of any of their kind that it has from a parent."""
    kinds = (INDICATORS, OFFICIAL, IF_OFFICIAL)
    others = {path: node for path, node in nodes_of(run.draws).items() if path.partition("/")[0] not in kinds}
    draws = xr.DataTree.from_dict({**others, **nodes})
    draws.attrs.update(run.draws.attrs)
    return replace(run, draws=draws)


def _summary(draws: np.ndarray) -> np.ndarray:
    """Median, low and high, without the digits that would only lengthen a table."""
    summary = median_and_interval(draws[None])
    return np.array([float(f"{figure:.{_DIGITS}g}") for figure in summary.ravel().tolist()]).reshape(summary.shape)


def _indicator_nodes(study: Study, values: np.ndarray) -> dict[str, xr.Dataset]:
    if not isinstance(study.model, HasIndicators):
        return {}
    nodes = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for order, each in enumerate(study.model.indicators(study.draws(values))):
            coords = {dim: np.asarray(labels) for dim, labels in each.dims.items()}
            figures = {end: (list(coords), part) for end, part in zip(ENDS, _summary(each.values), strict=True)}
            nodes[f"{INDICATORS}/{each.name}"] = xr.Dataset(figures, coords, {"order": order, "unit": each.unit})
    return nodes


def _ours(study: Study, official: Official, values: np.ndarray, indicators: Nodes) -> np.ndarray:
    """Our median, low and high for each official estimate. The model is asked only for those that no indicator is."""
    ours = np.array([_as_indicator(each, indicators) for each in official.estimates]).T
    if missing := np.flatnonzero(np.isnan(ours[0])).tolist():
        estimates = [official.estimates[at] for at in missing]
        asked = [Target(each.query, each.kind, "interval", each.value, None, None, weight=0.0) for each in estimates]
        ours[:, missing] = _summary(replace(study, targets=asked).predictor(values))
    return ours


def _as_indicator(estimate: OfficialEstimate, indicators: Nodes) -> list[float]:
    """The figures of the indicator for the same people and time, or NaN if there is none."""
    query = estimate.query
    node = indicators.get(f"{INDICATORS}/{query.measure}")
    end = estimate.year + 1
    if node is not None and (query.start, query.end) == (end - estimate.is_flow, end):
        with suppress(KeyError):
            cell = node.indexes["group"].get_loc(Group.parse(query.group).name), node.indexes["year"].get_loc(end - 1)
            return [float(node.variables[name].values[cell]) for name in ENDS]
    return [np.nan] * len(ENDS)


def _comparison_node(study: Study, official: Official, ours: np.ndarray, supposed: Supposed | None) -> xr.Dataset:
    """A row for each official estimate, with ours for the same people and time."""
    estimates = official.estimates
    if_right = {}
    if supposed:
        queries = [target.query for target in official.taken_as_right(study.model)]
        if_right = dict(zip(queries, np.median(supposed.predicted, axis=0), strict=True))
    latest = {series[0] for series in official.leading_series.values()}
    columns: Mapping[str, Any] = {
        "year": [each.year for each in estimates],
        "measure": [each.query.measure for each in estimates],
        "group": [each.query.group for each in estimates],
        "official": [each.value for each in estimates],
        "official_low": np.array([each.low for each in estimates], dtype=float),
        "official_high": np.array([each.high for each in estimates], dtype=float),
        **dict(zip(ENDS, ours, strict=True)),
        "if_right": [if_right.get(each.query, np.nan) for each in estimates],
        "unit": [model_unit(each.kind, study.model.time_unit) for each in estimates],
        "start": [each.query.start for each in estimates],
        "end": [each.query.end for each in estimates],
        "least": [each.least for each in estimates],
        "most": [each.most for each in estimates],
        "is_limit": [each.is_limit for each in estimates],
        "is_leading": [each in latest for each in estimates],
    }
    variables = {name: ("row", np.asarray(cells)) for name, cells in columns.items()}
    return xr.Dataset(variables, {"row": np.arange(len(estimates))})


def _if_right(run: StoredRun, study: Study, official: Official, values: np.ndarray) -> Supposed | None:
    if not (supposed := official.taken_as_right(study.model)):
        return None
    # The fit's windows stay windows, while the official estimates have their errors.
    own = [replace(target, is_limit=study.is_window(target)) for target in study.targets]
    joint = replace(study, targets=[*own, *supposed], settings=changed(study.settings, likelihood="interval"))
    # Short chains would cost a simulator too many runs, and could not weigh one mode against another.
    may_sample = study.has_gradients and len(modes_with_mass(run.record)) < 2
    return suppose(joint, len(supposed), values, run.record.ess_min or 1, _random_source(run), may_sample)


def _if_official_nodes(study: Study, values: np.ndarray) -> dict[str, xr.Dataset]:
    results = result_nodes(study, values, only_what_ifs=True)
    kept = {path: node for path, node in results.items() if kind_of(path) in (Outcome, Decision, Workings)}
    nodes = {"posterior": parameters_node(study.priors, values), **kept}
    return {f"{IF_OFFICIAL}/{path}": node for path, node in nodes.items()}
