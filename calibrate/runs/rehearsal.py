"""Tries all that follows sampling on a few draws of the prior, so that a model's faults show before a long fit."""

import io
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ...diagnostics.stored.summary import outcomes_table
from ...diagnostics.text.csv_text import as_csv
from ...diagnostics.text.json_text import as_json
from ...models import Model, ModelError
from ..inference.prior_draws import PriorDraws
from ..studies.study import Study
from ..studies.user_model import is_users, model_faults
from .netcdf import as_netcdf
from .stored_results import result_nodes

_DRAWS = 16
# These may come of a draw's values or of how few draws there are, and so spare the posterior.
_BY_CHANCE = (ArithmeticError, AssertionError, IndexError, RuntimeError, ValueError)


def rehearse(study: Study, prior: PriorDraws) -> None:
    """Before sampling: raise InputError if a user's model has a fault that would surely stop its run being saved."""
    if is_users(study.settings.model):
        with model_faults():
            try:
                faults_in_saving(study, prior)
            except (InputError, ModelError):
                raise
            except _BY_CHANCE:
                pass


def faults_in_saving(study: Study, prior: PriorDraws) -> list[str]:
    """Raises what stops a run being saved, and returns what only stops a result being drawn."""
    if faults := list(_faults_in_words(study.model)):
        raise InputError(*faults)
    nodes = result_nodes(study, prior.values[None, :_DRAWS])
    for path, node in nodes.items():
        try:
            tree = xr.DataTree.from_dict({path: node})
            with xr.open_datatree(io.BytesIO(as_netcdf(tree)), engine="h5netcdf") as stored:
                as_csv(outcomes_table(stored.load()))
        except Exception as error:
            raise ModelError(
                f"the result '{path.partition('/')[2]}' cannot be stored ({type(error).__name__}: {error}). Give it "
                "plain names, and labels that are all text or all numbers."
            ) from None
    return [warning for path, node in nodes.items() for warning in _not_drawable(path, node)]


def _faults_in_words(model: Model) -> Iterator[str]:
    for name in ("question", "time_unit"):
        if not isinstance(getattr(model, name) or "", str):
            yield f"the model's {name} is {getattr(model, name)!r}, but must be one text. Look for a stray comma."
    labels = None
    with suppress(TypeError, ValueError):
        labels = dict(model.labels)
        as_json(labels)
        if all(isinstance(words, str | int | float) for words in labels.values()):
            return
    yield f'the model\'s labels are {model.labels!r}, but must give a text for each name: {{"fsw": "Sex workers"}}.'


def _not_drawable(path: str, node: xr.Dataset) -> Iterator[str]:
    kind, name = path.split("/")
    dims = [dim for dim in node[name].dims if dim not in ("chain", "draw")]
    numeric = [np.issubdtype(node[dim].dtype, np.number) for dim in dims]
    is_sound, needed = {
        "trajectories": (len(dims) == 2 and numeric[-1], "two dimensions: `group`, and then times as numbers"),
        "curves": (len(dims) > 0, "a dimension for the x axis"),
        "heatmaps": (len(dims) > 1 and all(numeric[-2:]), "two last dimensions of numbers, for y and x"),
        "decisions": (dims == ["option"], "the one dimension `option`"),
    }.get(kind, (True, ""))
    if not is_sound:
        yield f"The report cannot draw the result '{name}', which needs {needed}."
