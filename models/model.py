"""What a model declares, and what it is handed."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal, Protocol, Self

import numpy as np

from ..core.notices import Location, Worded, fault
from .dates import Calendar, Day, convert_period
from .errors import missing_member
from .parameters import REAL, Parameters, Support, Tensor, Vector
from .results import Result


class Model:
    """A model to calibrate. Subclass it, and give its `parameters`, its `measures` and `predict`.

    Data that no target can describe go in `extra_log_likelihood`. Whatever depends on an option can be a property that
    reads `self.chosen`.

    Args:
        **chosen: The value of any of `options`. The others keep their defaults.

    Attributes:
        chosen: The value of every option, by name.
        question: What the outcomes answer, in a sentence, for the top of a report.
        options: The choices that a study can make, by name.
        labels: Plain words for the names of groups, options and dimensions, which a report shows in their place. A
            dimension's values can have a phrase: `{"horizon_years {}": "after {} years"}`.
        parameter_units: The unit in which the equations take a parameter, such as "per year". A table's figures are
            converted to it.
        modelled_targets: The measures and groups to fit among another model's estimates, such as UNAIDS', which depend
            on each other.
        defaults_folder: A folder whose `priors.csv` and `series/` serve, with one note, where a study lacks a row or a
            file. Its `retired.csv` lists rows of `unused` that a study may keep only as they stand there.
        time_unit: The unit of the model's time and of its rates, such as "year", "month", "week" or "day".
        time_origin: The date at time 0, for a model that counts days, weeks or months. A `period` written in dates
            sets it.
        step: The numerical solver's step, if there is one. A fit checks it against half the step, and refines it.
    """

    question: str = ""
    options: "Mapping[str, Option]" = MappingProxyType({})
    labels: Mapping[str, str] = MappingProxyType({})
    parameter_units: Mapping[str, str] = MappingProxyType({})
    modelled_targets: Sequence[tuple[str, str]] = ()
    defaults_folder: Path | None = None
    time_unit: str = "year"
    time_origin: Day | None = None
    step: float | None = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        convert_period(cls)

    def __init__(self, **chosen: Any) -> None:
        from .tracing.trace import Chosen  # The tracer imports this module.

        given = {name: option.default for name, option in self.options.items()} | chosen
        self.chosen: dict[str, Any] = {
            name: Chosen(value) if type(value) is float else value for name, value in given.items()
        }

    @property
    def parameters(self) -> Mapping[str, Support | Vector]:
        """Each parameter that the equations use, with the values that it can take."""
        raise missing_member(self, "parameters")

    @property
    def unused(self) -> Mapping[str, str]:
        """Rows that a parameter table may hold though the equations ignore them, each with the reason."""
        return {}

    @property
    def measures(self) -> "Mapping[str, Measure]":
        """What a target can be of, by the name that `targets.csv` gives it."""
        if has_extra_log_likelihood(self):
            return {}
        raise missing_member(self, "measures")

    @property
    def period(self) -> tuple[float, float] | None:
        """The first and last date that a target may have; None for a static model, which ignores dates."""
        return None

    @property
    def surveyed_inputs(self) -> Mapping[tuple[str, str], str]:
        """Parameters that surveys measure directly, by measure and group."""
        return {}

    def predict(self, p: Parameters, queries: "Sequence[Query]") -> Tensor:
        """The model's values for one draw, which a fit holds against the targets.

        Args:
            p: One draw's parameters.
            queries: What to predict.

        Returns:
            A vector with a value for each query: proportions, rates per person and unit of time, or numbers. NaN marks
            a draw that could not be solved: it is rejected, and counted.
        """
        raise missing_member(self, "predict")

    def extra_log_likelihood(self, p: Parameters) -> Tensor:
        """The log likelihood of data that the model holds itself, which is added to that of the targets.

        A model that gives this needs no targets, `measures` or `predict`.

        Args:
            p: One draw's parameters.

        Returns:
            A scalar, or a term for each independent observation, such as `pm.logp(pm.Mixture.dist(...), titres)`. A
            list of such arrays is joined. Each term gets leave-one-out. Minus infinity rules a draw out, and NaN marks
            one that could not be solved.
        """
        return 0.0

    def results(self, draws: "Draws") -> Iterable[Result]:
        """What a run stores and its report shows, beside the fit itself.

        Args:
            draws: Many draws of the parameters.

        Returns:
            Outcomes, trajectories, curves, heatmaps and decisions. The method may also yield them.
        """
        return ()

    def objection(self, query: "Query") -> str | None:
        """Why the model cannot answer a query. By default, it objects to a date that is missing or outside `period`.

        Args:
            query: A query whose measure and group are known to be valid.

        Returns:
            The reason, as a sentence, or None if the model can answer.
        """
        if self.period is None:
            return None
        if query.measure in self.measures and not self.measures[query.measure].dated:
            return None
        first, last = self.period
        if query.start is None or query.end is None:
            return Worded(fault("models.no_year", first=first, last=last))
        if query.start < first or query.end > last:
            return Worded(fault("models.outside_period", first=first, last=last))
        return None

    def usual_errors(self, query: "Query") -> "UsualErrors | None":
        """The errors beyond sampling of a target that states none of its own.

        Args:
            query: What the target measures.

        Returns:
            The errors, or None if sampling error is all that such a target has.
        """
        return None

    def time_of(self, day: Day) -> float:
        """A calendar date as the model's time.

        Args:
            day: A date, or text such as "2020-03-23".

        Returns:
            The time at the start of that day, in `time_unit`s.
        """
        return Calendar.of(self).time(day)

    def with_step(self, step: float) -> Self:
        """The same model with another step for its solver.

        Args:
            step: The step, in `time_unit`s.

        Returns:
            A new model, with the same options.
        """
        refined = type(self)(**self.chosen)
        refined.step = step
        return refined


def has_extra_log_likelihood(model: Model | type[Model]) -> bool:
    """Whether the model's author gave it an `extra_log_likelihood`, in place of the one that it inherits."""
    return model.extra_log_likelihood.__module__ not in (__name__, f"{__package__}.simulator")


@dataclass(frozen=True)
class Option:
    """A choice that a study makes, and that the model reads from `self.chosen`.

    Attributes:
        default: The value where a study makes no choice. It sets the option's type.
        description: What the option does, in plain words.
        choices: The texts that are allowed. With none, any text is.
        limits: The lowest and highest number that is allowed.
    """

    default: str | bool | float
    description: str
    choices: Sequence[str] = ()
    limits: Support = REAL


@dataclass(frozen=True)
class Measure:
    """Something that surveys measure, and that the model can predict.

    Attributes:
        kind: A `proportion` of people, a `rate` of events per person and unit of time, a `count`, or a `real`
            number, which may have either sign.
        groups: The groups for which the model gives it.
        dated: False for what has no date in a model that has time, such as mean survival.
        is_events: Whether a count builds up over a span, and so is a rate at an instant; None if the model does not
            say.
    """

    kind: Literal["proportion", "rate", "count", "real"]
    groups: Sequence[str]
    dated: bool = True
    is_events: bool | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Query:
    """A request for one of the model's values: a measure of a group, at an instant or over a span.

    Attributes:
        measure: One of the model's `measures`.
        group: One of that measure's groups.
        start: When the span begins, in the model's time. None if there is no date.
        end: When it ends. An instant has `start == end`.
    """

    measure: str
    group: str
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True)
class UsualErrors:
    """How far the surveys that a model is built for usually lie from it, beyond their sampling error.

    Each is a standard deviation, of the logit or the log unless it says otherwise. It serves for a target that states
    none of its own.

    Attributes:
        extra_sd: The error that is each target's own, as in `targets.csv`: a number, or a parameter's name.
        shared_sd: The error that the targets of one survey share, as in `targets.csv`: a number, or a parameter's name.
        bare_sd: The error of a number that comes with no uncertainty at all.
        probit_sd: In place of `extra_sd`, a proportion's own error on the probit scale, as EPP has it.
    """

    extra_sd: float | str = 0.0
    shared_sd: float | str = 0.0
    bare_sd: float = 0.0
    probit_sd: float | str = 0.0


class Table:
    """An input that is a list of things, such as programmes, which a study gives in `NAME.csv`.

    Declare `programmes = Table(text=[...], numbers=[...])` in a model's class, and read `self.programmes.rows`. A study
    with no such file has no rows. Any other column is refused, unless it is empty or a remark, as `note` is.

    Args:
        text: The columns that hold text.
        numbers: The columns that hold numbers.
        optional: The columns that may be blank or absent.
        shares: The columns of numbers in which `40%` is 0.4. The others refuse a percent sign. By default, all of them.
        counts: The columns of numbers that count people, in which `25,000` is not taken for 25.

    Attributes:
        rows: Each row's cells by column, under its file and number, with which to begin a message. A blank is None.
        locations: Each row's file and number as data, under the same keys.
    """

    def __init__(
        self,
        *,
        text: Sequence[str] = (),
        numbers: Sequence[str] = (),
        optional: Sequence[str] = (),
        shares: Sequence[str] | None = None,
        counts: Sequence[str] = (),
    ) -> None:
        self.text = text
        self.numbers = numbers
        self.optional = optional
        self.shares = numbers if shares is None else shares
        self.counts = counts
        self.rows: Mapping[str, Mapping[str, Any]] = {}
        self.locations: Mapping[str, Location] = {}

    def holding(self, rows: Mapping[str, Mapping[str, Any]], locations: Mapping[str, Location] | None = None) -> Self:
        """A copy with one study's rows.

        Args:
            rows: Each row's cells by column, under the words for its place.
            locations: Each row's place, under the same keys. By default a key is taken for the name of a file.

        Returns:
            The copy.
        """
        filled = copy(self)
        filled.rows = rows
        filled.locations = locations or {where: Location(where) for where in rows}
        return filled


class Draws(Protocol):
    """Many draws of every parameter, fixed ones too, on which a model computes its results.

    `len(draws)` is their number, and `draws["name"]` is one parameter's value in each. A vector has a row for each.
    """

    def __len__(self) -> int: ...

    def __getitem__(self, name: str) -> np.ndarray: ...

    def take(self, rows: np.ndarray) -> Self:
        """Some of the draws.

        Args:
            rows: Their positions, which may repeat.

        Returns:
            Those draws, in that order.
        """
        ...

    def replace(self, **values: float | np.ndarray) -> Self:
        """The same draws with some parameters changed, as for a scenario.

        Args:
            **values: By parameter, a number or a value for each draw. A vector takes a number, a value for each entry,
                or a row of them for each draw.

        Returns:
            New draws. These stay as they are.
        """
        ...

    def evaluate(self, graph: Callable[..., Tensor | Mapping[str, Tensor]], /, **inputs: float | np.ndarray) -> Any:
        """Run a graph on every draw, on all cores. Each graph is compiled once, whatever the inputs' values.

        Args:
            graph: A function `graph(p, **inputs)`, written for one draw, that returns a tensor or a dict of them.
            **inputs: Each a number, or an array with one row a draw.

        Returns:
            An array with one row a draw, or a dict of them if `graph` returns a dict.
        """
        ...

    def simulate(self, queries: Sequence[Query]) -> np.ndarray:
        """Run a `Simulator` on every draw, on all cores. A draw keeps its seed through `replace`.

        Args:
            queries: What to simulate.

        Returns:
            The values, by draw and query.
        """
        ...


@dataclass(frozen=True)
class Reused:
    """A graph for `Draws.evaluate` that is built only once, however often it is asked for, as in a search for a root.

    A plain function may depend on more than its arguments, and so is built at every call.

    Attributes:
        function: It is called as `function(p, *fixed, **inputs)`, and must depend on nothing but those arguments.
        fixed: The arguments that are not tensors. Graphs with an equal `function` and `fixed` are one graph.
    """

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...] = ()

    def __call__(self, p: Parameters, /, **inputs: Tensor) -> Any:
        return self.function(p, *self.fixed, **inputs)
