"""A study's simulator, as a function of rows of parameter values."""

import random
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from hashlib import blake2b
from inspect import signature
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from ....core.errors import InputError
from ....core.notices import Notice, fault, note
from ....models import Model, ModelError, Query, Simulator
from ....models.model import has_extra_log_likelihood
from ....models.parameters import entries_of, positions_of
from ....models.simulator import Values, seeded
from ....priors.prior_set import PriorSet
from ...compiling.many_draws import ParameterDraws
from ..model_files import own_files
from ..settings import Settings, changed
from .calls import EXTRA, SEED, Answer, Batch, Caller, Check
from .command import CommandCaller, keep_scripts
from .function import FunctionCaller
from .runner import Runner, Tally, duration

# Half the usual draws still pass the gate, for half the runs.
_SAMPLER_DEFAULTS = {"method": "smc", "draws": 500}

_DRAWS_TRIED = 24
_MOST_LATE = 2
_DRAWS_COMPARED = 6
_SECONDS_WORTH_SAYING = 30

# Of the 52 in a float's fraction. The last few can differ between two ways of working out one draw.
_BITS_DROPPED = 20
_LARGEST_SEED = 2**31 - 2  # R takes no more.


class Simulation:
    """Runs a study's simulator on many draws. `reference` is the model as study.toml names it.

    Attributes:
        queries: The targets' queries.
        tally: The count of its runs so far.
        runner: What shares those runs among the cores.
    """

    def __init__(
        self, model: Simulator, reference: str, files: Mapping[str, bytes], priors: PriorSet, queries: Sequence[Query]
    ) -> None:
        self.model = model
        self.queries = tuple(queries)
        self._priors = priors
        self._history_changes = False
        self._is_unfiltered = False

        names = list(entries_of(model.parameters))
        self._columns = [priors.names.index(name) for name in names]
        # The model's own, so that a survey's error, which an update may add, leaves the seeds as they were.
        free = [name for name in names if not priors[name].is_fixed] or [prior.name for prior in priors.free]
        self._seed_columns = [priors.names.index(name) for name in sorted(free)]

        own = own_files(files)
        folder = own.folder if own else None
        caller = CommandCaller(model, files, folder) if model.command else FunctionCaller(model, reference, own)
        if model.command and has_extra_log_likelihood(model):
            caller = _CommandAndFunction(caller, FunctionCaller(model, reference, own))
        self.tally = Tally(names)
        self.runner = Runner(caller, self.tally)

    def __call__(
        self, values: np.ndarray, queries: Sequence[Query] | None = None, seeds: np.ndarray | None = None
    ) -> np.ndarray:
        """Values by draw and query. Unless given, the queries are the targets', and the seeds the draws' own."""
        self._try_out()
        batch = self._batch(values, queries, seeds)
        return self.runner(batch) if batch.queries else batch.blank()

    def extra_log_likelihood(self, values: np.ndarray, seeds: np.ndarray | None = None) -> np.ndarray:
        """The model's own log likelihood, in a column.

        Its seeds differ from those of the simulation, since a product of estimates is unbiased only if they are
        independent.
        """
        return self(values, EXTRA, _shifted(self.seeds(values) if seeds is None else seeds, _LARGEST_SEED // 2))

    def seeds(self, values: np.ndarray) -> np.ndarray:
        """Each draw's own seed."""
        return seeds_of(values[:, self._seed_columns])

    @cached_property
    def is_random(self) -> bool:
        """Whether another seed gives another answer, for the targets or for the model's own likelihood."""
        return self.has_random_targets | self.has_random_extra

    @cached_property
    def has_random_targets(self) -> bool:
        """Whether another seed gives the targets other values."""
        return bool(self.queries) and self._varies_by_seed(self.queries)

    @cached_property
    def has_random_extra(self) -> bool:
        """Whether the model's own likelihood is an estimate, which another seed changes."""
        return has_extra_log_likelihood(self.model) and self._varies_by_seed(EXTRA)

    def _varies_by_seed(self, queries: Sequence[Query]) -> bool:
        """Tries some draws of the prior. Raises ModelError if none works, or if a seed does not repeat."""
        normals = np.random.default_rng(0).standard_normal((_DRAWS_TRIED, len(self._priors.free)))
        normals[0] *= 0  # The first is the prior's middle.
        batch = self._batch(self._priors.from_normals(normals), queries)
        self._find_one_that_works(batch)
        first = self.runner.run_afresh(batch)
        backwards = self.runner.run_afresh(batch.take(slice(None, None, -1)))
        if _differ(first, backwards[::-1]):
            raise ModelError(
                fault("simulator.not_repeatable", is_command=bool(self.model.command) and queries != EXTRA)
            )
        other_seeds = _shifted(batch.seeds, _LARGEST_SEED // 3)
        return _differ(first, self.runner.run_afresh(batch._replace(seeds=other_seeds)))

    def announce(self, runs: int, say: Callable[[Notice], None]) -> None:
        """Show progress from now on, and say how long the next runs will take, if that is long."""
        self._try_out()
        self.runner.say = say
        seconds = runs * self.tally.pace_once_started / self.runner.slots
        if seconds > _SECONDS_WORTH_SAYING:
            say(note("simulator.long_wait", runs=runs, duration=duration(seconds)))

    def run_for_results(self, values: np.ndarray, wanted: Sequence[Query], seeds: np.ndarray) -> np.ndarray:
        """Values by draw and query, for the model's results.

        A random simulator's must lie on the histories that were fitted, so that is put to the test.
        """
        queries = in_order(wanted)
        if self.is_random and self.queries:
            few = np.linspace(0, len(values) - 1, _DRAWS_COMPARED).astype(int)
            both = in_order([*self.queries, *queries])
            fitted, asked, together = (self(values[few], each, seeds[few]) for each in (None, queries, both))
            columns = [both.index(query) for query in (*self.queries, *queries)]
            if _differ(np.hstack([fitted, asked]), together[:, columns]):
                self._history_changes = True
        self._is_unfiltered = self.has_random_extra
        return self(values, queries, seeds)[:, [queries.index(query) for query in wanted]]

    @property
    def notices(self) -> list[Notice]:
        """What running the simulator has shown so far."""
        notes = self.tally.notices()
        if self._history_changes:
            notes.append(note("simulator.history_changes"))
        if self._is_unfiltered:
            notes.append(note("likelihood.fresh_histories"))
        return notes

    def record(self) -> dict[str, Any]:
        """What a run stores about the simulator."""
        command = [Path(part).name if Path(part).is_absolute() else str(part) for part in self.model.command]
        about = {"command": command or None, "random": self.is_random, "time_limit": self.model.time_limit}
        return about | self.tally.record()

    def _try_out(self) -> None:
        """Find a broken simulator on a few draws, and not on thousands. This happens once."""
        _ = self.is_random

    def _batch(
        self, values: np.ndarray, queries: Sequence[Query] | None = None, seeds: np.ndarray | None = None
    ) -> Batch:
        asked = self.queries if queries is None else tuple(queries)
        return Batch(asked, values[:, self._columns], self.seeds(values) if seeds is None else seeds)

    def _find_one_that_works(self, batch: Batch) -> None:
        """Run the draws one at a time, until one answers. NaN is an answer, and is judged among more draws."""
        tally = self.tally
        for row in range(len(batch.rows)):
            before = tally.unanswered
            self.runner.run_afresh(batch.take(slice(row, row + 1)))
            if tally.unanswered == before:
                return
            if tally.timed_out >= _MOST_LATE:
                break
        may_lack_files = bool(self.model.command and tally.crashed)
        raise ModelError(fault("simulator.always_fails", crashes=tally.crash_notices(), may_lack_files=may_lack_files))


class _CommandAndFunction:
    """Calls a model's command, but for its `extra_log_likelihood`, which is Python."""

    def __init__(self, command: Caller, function: Caller) -> None:
        self.seconds = command.seconds
        self._command = command
        self._function = function

    def __call__(self, batch: Batch, check: Check, /) -> Answer:
        return (self._function if batch.queries == EXTRA else self._command)(batch, check)


def in_order(queries: Iterable[Query]) -> list[Query]:
    """The queries as a model meets them: each once, and sorted."""
    return sorted(dict.fromkeys(queries), key=lambda q: (q.measure, q.group, q.start or 0, q.end or 0))


def seeds_of(values: np.ndarray) -> np.ndarray:
    """A random simulator's seed for each draw, which is a hash of the draw's values.

    Every new proposal so gets fresh randomness, and a draw that is kept, evaluated again or stored keeps its own. Each
    method then samples the joint posterior of the parameters and the randomness, as a pseudo-marginal method does
    (Andrieu and Roberts 2009), with no seed to carry about.
    """
    bits = np.ascontiguousarray(values, dtype=np.float64).view(np.uint64)
    half = 1 << (_BITS_DROPPED - 1)
    rounded = ((bits + half) >> _BITS_DROPPED).astype("<u8")
    hashes = b"".join(blake2b(row.tobytes(), digest_size=8).digest() for row in rounded)
    return (1 + np.frombuffer(hashes, "<u8") % _LARGEST_SEED).astype(np.int64)


def _shifted(seeds: np.ndarray, by: int) -> np.ndarray:
    return 1 + (seeds + by) % _LARGEST_SEED


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether answers differ by more than the order of a sum could explain, where both are finite."""
    both = np.isfinite(first) & np.isfinite(second)
    return not np.allclose(first[both], second[both], rtol=1e-9, atol=1e-14)


class SimulatedDraws:
    """The `Draws` that a simulator's `results` receives.

    Each keeps its seed, so a scenario shares its baseline's luck.
    """

    def __init__(self, simulation: Simulation, names: Sequence[str], values: np.ndarray) -> None:
        self._simulation = simulation
        self._names = names
        self._draws = ParameterDraws(names, values)
        self._seeds = simulation.seeds(values)

    def __len__(self) -> int:
        return len(self._draws)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._draws[name]

    def take(self, rows: np.ndarray) -> Self:
        taken = copy(self)
        taken._draws = self._draws.take(rows)
        taken._seeds = self._seeds[rows]
        return taken

    def replace(self, /, **values: float | np.ndarray) -> Self:
        replaced = copy(self)
        replaced._draws = self._draws.replace(**values)
        return replaced

    def simulate(self, queries: Sequence[Query]) -> np.ndarray:
        queries = list(queries)
        if not queries or not all(isinstance(query, Query) for query in queries):
            raise ModelError(fault("simulator.no_queries"))
        queries = [Query(q.measure, q.group, q.start, q.start if q.end is None else q.end) for q in queries]
        tally = self._simulation.tally
        before = tally.unanswered
        values = self._simulation.run_for_results(self._values(), queries, self._seeds)
        if np.isnan(values).all() and tally.unanswered > before:
            raise ModelError(fault("simulator.results_fail", reason=tally.latest_reason))
        return values

    def evaluate(self, graph: Callable[..., Any], /, **inputs: float | np.ndarray) -> Any:
        """Call a plain function on each draw, in this process. It is given `rng` if it takes one."""
        arrays = {name: np.full(len(self), value) if np.ndim(value) == 0 else value for name, value in inputs.items()}
        for name, array in arrays.items():
            if (rows := np.shape(array)[0]) != len(self):
                raise ModelError(fault("compiling.input_rows", name=name, rows=rows, draws=len(self)))
        positions = positions_of(self._names)
        takes_rng = "rng" in signature(graph).parameters
        numpy_state = np.random.get_state()
        python_state = random.getstate()
        answers = []
        try:
            for draw, (row, seed) in enumerate(zip(self._values(), self._seeds.tolist(), strict=True)):
                given = {name: np.asarray(array)[draw] for name, array in arrays.items()}
                rng = seeded(seed)  # It seeds the global generators too.
                chance = {"rng": rng} if takes_rng else {}
                answers.append(graph(Values(positions, row), **given, **chance))
        finally:
            np.random.set_state(numpy_state)
            random.setstate(python_state)
        if isinstance(answers[0], Mapping):
            return {key: np.array([answer[key] for answer in answers], dtype=float) for key in answers[0]}
        return np.array(answers, dtype=float)

    def _values(self) -> np.ndarray:
        return np.column_stack([self._draws[name] for name in self._names])


def prepare_simulator(model: Model, files: Mapping[str, bytes], settings: Settings) -> Settings:
    """Check what a simulator declares, and give back the settings with the defaults that suit one. Nothing is run.

    A command's scripts join the `files`. For any other model, the settings come back as they are.
    """
    if not isinstance(model, Simulator):
        return settings
    if faults := list(_declaration_faults(model)):
        raise InputError(*faults)
    if own := own_files(files):
        keep_scripts(model, own)
    stated = settings.sampler.model_fields_set
    defaults = {name: value for name, value in _SAMPLER_DEFAULTS.items() if name not in stated}
    return changed(settings, sampler=changed(settings.sampler, **defaults))


def _declaration_faults(model: Simulator) -> Iterator[Notice]:
    has_function = type(model).simulate is not Simulator.simulate
    needs_neither = has_extra_log_likelihood(model) and not model.measures
    if has_function == bool(model.command) and (has_function or not needs_neither):
        yield fault("simulator.function_or_command", has_both=has_function)
    for name in ("command", "files"):
        given = getattr(model, name)
        if not isinstance(given, list | tuple) or not all(isinstance(part, str | PathLike) for part in given):
            yield fault("simulator.not_texts", name=name, value=repr(given))
    if not isinstance(model.time_limit, Real) or not model.time_limit > 0:
        yield fault("simulator.bad_time_limit", value=repr(model.time_limit))
    if model.step is not None and (model.command or not isinstance(model.step, Real)):
        yield fault("simulator.step_misused")
    if model.command and SEED in entries_of(model.parameters):
        yield fault("simulator.seed_as_parameter", name=SEED)
