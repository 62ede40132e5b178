"""What a model declares, and what it is handed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from types import MappingProxyType
from typing import Any, Literal, Protocol, Self

import numpy as np
import pytensor.tensor as pt

from ..core.errors import NoticeError
from .dates import Calendar, Day, count_period
from .results import Result
from .usual_errors import UsualErrors
from .vectors import Support, Vector, positions_of

# PyTensor's operators are untyped, so a precise alias would only breed casts.
type Tensor = Any

PROPORTION: Support = (0.0, 1.0)
POSITIVE: Support = (0.0, inf)
REAL: Support = (-inf, inf)


class ModelError(NoticeError):
    """A fault in a model's declaration, or a request that the model cannot answer."""


@dataclass(frozen=True)
class Option:
    """A choice that a study makes. The default sets its type; `choices` or `limits` narrow it."""

    default: str | bool | float
    description: str
    choices: Sequence[str] = ()
    limits: Support = REAL


@dataclass(frozen=True)
class Measure:
    """Something that surveys measure: a share of people, events per person and unit of time, or a number."""

    kind: Literal["proportion", "rate", "count"]
    groups: Sequence[str]
    dated: bool = True
    """False for what has no date in a model that has time, such as mean survival."""
    is_events: bool | None = field(default=None, compare=False)
    """Whether a count builds up over a span, and so is a rate at an instant; None if the model does not say."""


@dataclass(frozen=True)
class Query:
    """A measure of a group, at an instant (`start == end`) or over a span. With no date, both are None."""

    measure: str
    group: str
    start: float | None = None
    end: float | None = None


class Parameters:
    """One draw's parameters as tensors: `p.condom_efficacy` or `p["condom_efficacy"]`.

    A `Vector` comes whole as `p.contact`, and one entry of it as `p["contact[north]"]`.
    """

    def __init__(self, names: Sequence[str], values: Tensor) -> None:
        self._names = list(names)
        self._positions = positions_of(names)
        self.tensor = values
        self._tensors: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._tensors:
            at = self._find(name)
            if not at.ndim:
                self._tensors[name] = self.tensor[int(at)]
            else:
                whole = self.tensor[int(at.min()) : int(at.max()) + 1]
                flat = whole if np.ptp(at) + 1 == at.size else self.tensor[at.ravel()]
                self._tensors[name] = pt.specify_shape(flat if at.ndim == 1 else flat.reshape(at.shape), at.shape)
        return self._tensors[name]

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def vector(self, names: Iterable[str]) -> Tensor:
        """Several parameters as one vector, which compiles faster than stacking their scalars."""
        positions = np.array([at for name in names for at in self._find(name).flat], dtype=np.int64)
        return pt.specify_shape(self.tensor[positions], positions.shape)

    def holding(self, values: Tensor) -> "Parameters":
        """The same names on another vector, such as the copy of `tensor` that a scan hands to its step."""
        return Parameters(self._names, values)

    def _find(self, name: str) -> np.ndarray:
        if name not in self._positions:
            raise ModelError(f"the model uses the parameter '{name}', which is not among its parameters.")
        return self._positions[name]


class Draws(Protocol):
    """Many draws of every parameter, fixed ones too, on which a model computes its results."""

    def __len__(self) -> int: ...

    def __getitem__(self, name: str) -> np.ndarray:
        """One parameter's value in each draw. A vector has a row for each draw."""
        ...

    def take(self, rows: np.ndarray) -> Self:
        """The draws at these positions, which may repeat."""
        ...

    def replace(self, **values: float | np.ndarray) -> Self:
        """The same draws with some parameters changed, as for a scenario.

        A vector takes a number, a value for each entry, or a row of them for each draw.
        """
        ...

    def evaluate(self, graph: Callable[..., Tensor | Mapping[str, Tensor]], /, **inputs: float | np.ndarray) -> Any:
        """Run `graph(p, **inputs)`, written for one draw, on every draw, on all cores.

        An input is a number, or an array with one row a draw. The answer is an array with one row a draw, or a
        dict of them if `graph` returns a dict. Each graph is compiled once, whatever the inputs' values.
        """
        ...

    def simulate(self, queries: Sequence[Query]) -> np.ndarray:
        """For a `Simulator`: its values by draw and query, on all cores. A draw keeps its seed through `replace`."""
        ...


class Model:
    """Subclass this to declare a model. What depends on an option can be a property that reads `self.chosen`."""

    question: str = ""
    """What the outcomes answer, in a sentence, for the top of a report."""

    options: Mapping[str, Option] = MappingProxyType({})

    labels: Mapping[str, str] = MappingProxyType({})
    """Plain words for the names of groups, options and dimensions, which a report shows in their place.

    A dimension's values can have a phrase: `{"horizon_years {}": "after {} years"}`.
    """

    parameter_units: Mapping[str, str] = MappingProxyType({})
    """The unit in which the equations take a parameter, such as "per year". A table's figures are converted to it."""

    modelled_targets: Sequence[tuple[str, str]] = ()
    """The measures and groups to fit among another model's estimates, such as UNAIDS', which depend on each other."""

    time_unit: str = "year"

    time_origin: Day | None = None
    """The date at time 0, for a model that counts days, weeks or months. A `period` written in dates sets it."""

    step: float | None = None
    """The numerical solver's step, if there is one. A fit checks it against half the step, and refines it."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        count_period(cls)

    def __init__(self, **chosen: Any) -> None:
        from .tracing.chosen import Chosen  # The tracer imports this module.

        given = {name: option.default for name, option in self.options.items()} | chosen
        self.chosen: dict[str, Any] = {name: Chosen(v) if type(v) is float else v for name, v in given.items()}

    @property
    def parameters(self) -> Mapping[str, Support | Vector]:
        """Each parameter that the equations use, with the values that it can take."""
        raise NotImplementedError

    @property
    def unused(self) -> Mapping[str, str]:
        """Rows that a parameter table may hold though the equations ignore them, each with the reason."""
        return {}

    @property
    def measures(self) -> Mapping[str, Measure]:
        raise NotImplementedError

    @property
    def period(self) -> tuple[float, float] | None:
        """The first and last date that a target may have; None for a static model, which ignores dates."""
        return None

    @property
    def surveyed_inputs(self) -> Mapping[tuple[str, str], str]:
        """Parameters that surveys measure directly, by measure and group."""
        return {}

    def usual_errors(self, query: Query) -> UsualErrors | None:
        """The errors beyond sampling of such a target, unless it states its own."""
        return None

    def time_of(self, day: Day) -> float:
        """The time at the start of a date such as "2020-03-23"."""
        return Calendar.of(self).time(day)

    def objection(self, query: Query) -> str | None:
        """Why the model cannot answer this query, if it cannot. Its measure and group are known to be valid."""
        if self.period is None or (query.measure in self.measures and not self.measures[query.measure].dated):
            return None
        first, last = self.period
        if query.start is None or query.end is None:
            return f"it has no year, and the model needs one from {first:g} to {last:g}."
        if query.start < first or query.end > last:
            return f"its year is outside the model's period. Give one from {first:g} to {last:g}, or remove the row."
        return None

    def predict(self, p: Parameters, queries: Sequence[Query]) -> Tensor:
        """The model's value for each query, as a vector: proportions, rates per person and unit of time, numbers.

        NaN marks a draw that could not be solved: it is rejected, and counted.
        """
        raise NotImplementedError

    def results(self, draws: Draws) -> Iterable[Result]:
        """The outcomes, trajectories, curves, heatmaps and decisions that a run stores and its report shows."""
        return ()

    def with_step(self, step: float) -> Self:
        refined = type(self)(**self.chosen)
        refined.step = step
        return refined
