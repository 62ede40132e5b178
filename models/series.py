"""A model's inputs by time and label, which a study gives in `series/NAME.csv`. See docs/reference/series.md."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from ..core.notices import fault
from .coverage import Coverage, within
from .errors import ModelError
from .parameters import Tensor
from .tracing.lookup import Lookup

type Extension = float | Literal["hold"] | None

# As a share of the largest date. Steps of a tenth or a twelfth fall this little short of a date that they mean.
_ROUNDING = 1e-14


class Series:
    """An input by time and label, which a study gives in `series/NAME.csv`.

    Declare `art = Series()` in a model's class, and read `self.art(t)` in its equations.

    Args:
        name: The file's name, less `.csv`. By default it is the name under which the series is declared.
        by: The columns of labels, which become the answer's axes. A mapping also picks the labels and their order.
        stepwise: Whether a value holds until the next date. Otherwise values move in straight lines between dates.
        before: The value before the first date: a number, or "hold" for the first value. With None, to read the
            series there is a fault.
        after: Likewise, the value after the last date.
        over: The column of times, if its header does not make that plain.
        column: The column of values, if the file has several.
        unit: The unit in which the equations take the values, such as "thousands" or "per year". A file that names
            another is converted.

    Attributes:
        is_default: Whether the study has no such file, so that the figures are from the model's `defaults_folder`.
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        by: str | Sequence[str] | Mapping[str, Sequence[str] | None] = (),
        stepwise: bool = False,
        before: Extension = None,
        after: Extension = None,
        over: str | None = None,
        column: str | None = None,
        unit: str | None = None,
    ) -> None:
        for side, extension in (("before", before), ("after", after)):
            if extension not in (None, "hold") and (isinstance(extension, str) or not np.isfinite(extension)):
                raise ModelError(fault("models.bad_extension", side=side, given=repr(extension)))
        self.name = name or ""
        self.over = over
        self.column = column
        self.unit = unit
        self.stepwise = stepwise
        self.before: Extension = before
        self.after: Extension = after
        if isinstance(by, str):
            by = [by]
        self.by = dict(by) if isinstance(by, Mapping) else dict.fromkeys(by)
        self.is_default = False
        self._table: _Table | None = None

    def __set_name__(self, _owner: type, name: str) -> None:
        self.name = self.name or name

    def holding(
        self, labels: Mapping[str, Sequence[Any]], dates: np.ndarray, values: np.ndarray, end: float | None = None
    ) -> Self:
        """A copy with one study's figures.

        Args:
            labels: The labels of each column in `by`.
            dates: The dates, in rising order. A series that does not change with time has none.
            values: A row for each date, if there are any, and then an axis for each entry of `labels`.
            end: When the last step ends, if the file says. It is infinite after a band such as 80+.

        Returns:
            The copy.
        """
        filled = copy(self)
        if end == np.inf:
            filled.after = "hold"
            end = None
        listed = {dim: list(each) for dim, each in labels.items()}
        filled._table = _Table(listed, _read_only(dates), _read_only(values), end)
        return filled

    @property
    def labels(self) -> dict[str, list[Any]]:
        """The labels of each column in `by`, in the order of the answer's axes."""
        return {dim: list(each) for dim, each in self._figures.labels.items()}

    @property
    def dates(self) -> np.ndarray:
        """The dates of the file's rows, as the model's times. There are none if the series does not change."""
        return self._figures.dates

    def __call__(self, time: Tensor | float | np.ndarray | None = None, /, **labels: Any) -> Tensor:
        """Read the series.

        Args:
            time: A time, or an array of them. A series that does not change with time needs none.
            **labels: For any column in `by`, one label, which drops its axis, or a list of them.

        Returns:
            The values, with the axes of `time` first: a tensor for a tensor, and else a NumPy array.
        """
        values = self._select(labels)
        if not self.dates.size:
            return values if time is None else np.broadcast_to(values, (*_shape_of(time), *values.shape))
        if time is None:
            raise ModelError(fault("models.series_needs_time", name=self.name).at(self._file))
        coverage = self._coverage()
        pieces = self._pieces(values, coverage)
        if isinstance(time, Variable) and not isinstance(time, Constant):
            return pieces.at_tensor(time, Lookup(coverage))
        times = np.asarray(time.data if isinstance(time, Constant) else time, float)
        return pieces.at_array(within(time, times, coverage.holds(times), coverage.fault_at))

    def __getitem__(self, _index: Any) -> Tensor:
        raise ModelError(fault("models.series_indexed", name=self.name))

    @property
    def _file(self) -> str:
        return f"series/{self.name}.csv"

    @property
    def _figures(self) -> "_Table":
        if self._table is None:
            raise ModelError(fault("models.series_not_loaded", name=self.name))
        return self._table

    def _select(self, chosen: Mapping[str, Any]) -> np.ndarray:
        """The values at every date, for the labels chosen."""
        labels, _, values, _ = self._figures
        if unknown := chosen.keys() - labels.keys():
            found = fault("models.unknown_dimension", dimension=min(unknown), known=list(labels))
            raise ModelError(found.at(self._file))
        first_axis = values.ndim - len(labels)
        # From the last axis, since picking one label drops its axis.
        for axis, dim in reversed(list(enumerate(labels, first_axis))):
            if dim not in chosen:
                continue
            known = [str(label) for label in labels[dim]]
            wanted = np.asarray(chosen[dim]).astype(str)
            if absent := [label for label in wanted.flat if label not in known]:
                found = fault("models.unknown_label", dimension=dim, label=absent[0], known=known)
                raise ModelError(found.at(self._file))
            positions = np.reshape([known.index(label) for label in wanted.flat], wanted.shape)
            values = np.take(values, positions, axis)
        return values

    @property
    def _is_open(self) -> bool:
        """Whether the last value holds for a step of its own, beyond the last date."""
        return self.stepwise and (len(self.dates) > 1 or self._figures.end is not None)

    def _end(self) -> float:
        if not self._is_open:
            return self.dates[-1]
        if self._figures.end is not None:
            return self._figures.end
        gaps = np.diff(self.dates)
        is_even = gaps.max() < 1.11 * gaps.min()  # Months count as even.
        return self.dates[-1] + (gaps.max() if is_even else gaps.min())

    def _coverage(self) -> Coverage:
        first = self.dates[0] if self.before is None else -np.inf
        last = self._end() if self.after is None else np.inf
        slack = _ROUNDING * max(np.abs(self.dates).max(), 1)
        return Coverage(self._file, float(first), float(last), self._is_open, float(slack))

    def _pieces(self, values: np.ndarray, coverage: Coverage) -> "_Pieces":
        dates = self.dates
        slack = coverage.slack
        below = _extension(values[:1], self.before)
        above = _extension(values[-1:], self.after)
        # With nothing after it, the end itself is covered: a solve may stop there.
        closing = self._end() - slack if self._is_open and self.after is not None else self._end() + slack
        if self.stepwise or len(dates) == 1:
            return _Pieces(np.r_[dates - slack, closing], np.concatenate([below, values, above]))
        gaps = np.diff(dates).reshape(-1, *[1] * (values.ndim - 1))
        flat = np.zeros_like(below)
        return _Pieces(
            knots=np.r_[dates[:-1] - slack, closing],
            levels=np.concatenate([below, values[:-1], above]),
            slopes=np.concatenate([flat, np.diff(values, axis=0) / gaps, flat]),
            starts=np.r_[0, dates],
        )


class Headcount(Series):
    """A population by year, sex and age, in thousands. Its study is warned of a size or a jump that is not credible."""

    def __init__(self, sexes: Sequence[str]) -> None:
        super().__init__(by={"sex": sexes, "age": None}, unit="thousands")


class _Table(NamedTuple):
    """One study's figures for a series."""

    labels: dict[str, list[Any]]
    dates: np.ndarray
    values: np.ndarray
    end: float | None


class _Pieces(NamedTuple):
    """A series as a piecewise function, with a row for each stretch before, between and after its `knots`.

    A stretch that is a line has its `levels` at its `starts`. Steps have no `slopes`.
    """

    knots: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray | None = None
    starts: np.ndarray | None = None

    def at_array(self, times: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.knots, times, side="right")
        if self.slopes is None or self.starts is None:
            return self.levels[rows]
        elapsed = (times - self.starts[rows]).reshape(times.shape + (1,) * (self.levels.ndim - 1))
        return self.levels[rows] + self.slopes[rows] * elapsed

    def at_tensor(self, time: Tensor, lookup: Lookup) -> Tensor:
        if shape := _shape_of(time):
            return pt.stack([self.at_tensor(time[row], lookup) for row in range(shape[0])])
        time = time.astype("float64")
        level: Tensor = lookup(time, self.knots, self.levels)
        if self.slopes is None:
            return level
        slope: Tensor = lookup(time, self.knots, self.slopes)
        start: Tensor = lookup(time, self.knots, self.starts)
        return level + slope * (time - start)


def _extension(edge: np.ndarray, extension: Extension) -> np.ndarray:
    """The row of values beyond the first or last row, `edge`."""
    if extension == "hold":
        return edge
    return np.full_like(edge, np.nan if extension is None else extension)


def _read_only(values: np.ndarray) -> np.ndarray:
    copied = np.array(values, float)
    copied.flags.writeable = False
    return copied


def _shape_of(time: Any) -> tuple[int, ...]:
    shape = time.type.shape if isinstance(time, Variable) else np.shape(time)
    if None in shape:
        raise ModelError(fault("models.times_without_shape"))
    return shape
