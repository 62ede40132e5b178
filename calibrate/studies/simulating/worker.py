"""The process in which a Python simulator runs, where a crash or an endless loop harms nothing else.

Each worker imports this module as it starts, so it must import no more than a model needs.
"""

import os
import pickle
import sys
import threading
import traceback
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

import numpy as np

from ....core.notices import Notice, as_notice, fault
from ....models import ModelError, Query, Series, Simulator, Table
from ....models.parameters import entries_of, positions_of
from ....models.simulator import Values, seeded
from ..model_files import ModelFiles
from ..model_imports import ModelImporter
from ..user_model import users_line
from .calls import EXTRA

_LONGEST_ERROR = 500  # characters


class Recipe(NamedTuple):
    """All that makes the model again. `files` hold its code as it was loaded, whatever has been edited since."""

    location: str
    name: str
    files: ModelFiles | None
    inputs: Mapping[str, Series | Table]
    chosen: Mapping[str, Any]
    step: float | None
    folder: str
    path: list[str]

    def make_model(self) -> Simulator:
        os.chdir(self.folder)
        sys.path[:] = self.path
        module = ModelImporter(self.files).run_model(self.location) if self.files else import_module(self.location)
        kind = next(item for item in vars(module).values() if isinstance(item, type) and item.__name__ == self.name)
        model: Any = type(self.name, (kind,), dict(self.inputs))(**self.chosen)
        model.step = self.step
        return model


def serve() -> None:
    """Reply to each request, which is a pickled recipe, or a batch with the file for its answers."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    waiting: SimpleQueue[Any] = SimpleQueue()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What the model prints goes to the log.
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    model: Any = None
    files = None
    while True:
        request = waiting.get()
        if isinstance(request, bytes):
            recipe: Recipe = pickle.loads(request)
            model = recipe.make_model()
            files = recipe.files
        else:
            _answer(model, *request)
        pickle.dump((list(files), files.notes) if files else ([], []), replies)
        replies.flush()


def _listen(requests: IO[bytes], waiting: SimpleQueue[Any]) -> None:
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)  # The parent has gone, so no run is worth finishing.


def _answer(model: Simulator, queries: Sequence[Query], rows: np.ndarray, seeds: np.ndarray, file: Path) -> None:
    """Run each draw, and write its answer at once, so that the parent knows which killed or stalled this process."""
    positions = positions_of(list(entries_of(model.parameters)))
    with file.open("ab", buffering=0) as answers:
        for row, seed in zip(rows, seeds.tolist(), strict=True):
            try:
                p = Values(positions, row)
                if queries == EXTRA:
                    answer = [_as_total(model.extra_log_likelihood(p, seeded(seed)))]
                else:
                    answer = _as_numbers(model.simulate(p, list(queries), seeded(seed)), queries)
            except (Exception, SystemExit) as error:
                answer = _reason(error)
            answers.write(pickle.dumps(answer))


def _reason(error: BaseException) -> Notice:
    """Why a draw failed, at the user's line if it passed through one."""
    if isinstance(error, ModelError) and len(error.notices) == 1 and len(str(error)) <= _LONGEST_ERROR:
        cause = error.notices[0]
    elif isinstance(error, ModelError):
        cause = as_notice(str(error)[:_LONGEST_ERROR])
    else:
        cause = fault("user_model.exception", kind=type(error).__name__, text=str(error)[:_LONGEST_ERROR])
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    return users_line(places, cause) or cause


def _as_total(given: Any) -> float:
    """The log likelihood, from what `extra_log_likelihood` returned: a number, or its terms."""
    if given is None or isinstance(given, Mapping):
        raise ModelError(fault("likelihood.no_terms", is_dict=given is not None))
    return float(np.sum(given, dtype=float))


def _as_numbers(given: Any, queries: Sequence[Query]) -> list[float]:
    """A number for each query, from what `simulate` returned: a sequence, a dict by query, an iterator or a scalar."""
    if isinstance(given, Mapping) and all(query in given for query in queries):
        given = [given[query] for query in queries]
    if given is None or isinstance(given, Mapping):
        raise ModelError(fault("simulator.returned_no_values", is_dict=given is not None))
    if hasattr(given, "__next__"):
        given = list(given)
    values = np.atleast_1d(np.asarray(given, dtype=float))
    if values.shape != (len(queries),):
        raise ModelError(fault("simulator.wrong_shape", shape=str(values.shape), queries=len(queries)))
    return values.tolist()
