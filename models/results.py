"""The labelled arrays in which a model gives its results. A run stores them, and a report draws each by its kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.notices import Notice

type Labels = Sequence[str] | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Result:
    """A labelled array that a model works out from the draws. A model yields one of its five subclasses.

    Attributes:
        name: Its name in a run's files, in letters, digits and _.
        label: What it is, in plain words.
        unit: The unit of `values`.
        values: One row a draw, and then one axis for each entry of `dims`, in order.
        dims: Each dimension's name, with its labels.
        meanings: For labels that are only names, such as programmes', a phrase that says what each is. Pages that name
            one give its meaning too.
        notes: Sentences on what the result assumes or leaves out, for the report's first screen.
    """

    name: str
    label: str
    unit: str
    values: np.ndarray
    dims: Mapping[str, Labels] = field(default_factory=dict)
    meanings: Mapping[str, Notice | str] = field(default_factory=dict, kw_only=True)
    notes: Sequence[Notice | str] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Outcome(Result):
    """A result that is summarised in rows of `outcomes.csv`.

    The dimension `group` fills that column, and any other gets a column of its own. NaN marks a draw where the outcome
    does not exist, and the report gives the share of such draws.

    Attributes:
        headline: The cells that lead the report: `{}` for all, `{"horizon_years": [10]}` for some, None for none.
        chance: Whether `values` are true or false. The outcome is then the percentage of draws where they are true.
    """

    headline: Mapping[str, Labels] | None = None
    chance: bool = False


@dataclass(frozen=True)
class Trajectory(Result):
    """A measure through time, in `predict`'s units, drawn with its targets.

    `name` is the measure, and `dims` is `group` and then the time.

    Attributes:
        present: The first and last time of its chart, where the whole span would hide the present.
    """

    present: tuple[float, float] | None = None


@dataclass(frozen=True)
class Curves(Result):
    """Lines with bands. The last dimension is the x axis, the one before gives a line each, and others a panel each."""


@dataclass(frozen=True)
class Heatmap(Result):
    """A surface with no axis of draws. `dims` is panel, y and x.

    Attributes:
        threshold: A value that is drawn as a contour.
    """

    threshold: float | None = None


@dataclass(frozen=True, kw_only=True)
class Decision(Result):
    """Options on the one dimension `option`, with an effect (`values`, more is better) and a `cost`, both by draw.

    Options share a budget unless the model says otherwise. Each is then bought by the person or other unit: `values`
    and `cost` are those of one unit, and `capacity` is how many can be bought, with None for no limit.

    Of `exclusive` options one is chosen, whole. `values` and `cost` are its totals, or those of each of `capacity`
    units. They are counted from funding none, unless `comparator` names the option that stands if nothing changes.

    Attributes:
        cost: Each option's cost, shaped like `values`.
        cost_unit: The unit of `cost`, such as "USD".
        cash: What each exclusive option spends, shaped like `cost`, if that is discounted or net of savings. A budget
            is held against this, and otherwise against `cost`.
        capacity: How many units of each option can be bought.
        exclusive: Whether only one option can be chosen.
        comparator: Among exclusive options, the one that stands if nothing changes.
        willingness_to_pay: The worth of one unit of effect at which advice is given, unless the reader asks for
            another.
        usual_willingness_to_pay: A customary worth, at which advice is given too.
    """

    cost: np.ndarray
    cost_unit: str
    cash: np.ndarray | None = None
    capacity: np.ndarray | None = None
    exclusive: bool = False
    comparator: str | None = None
    willingness_to_pay: float | None = None
    usual_willingness_to_pay: float | None = None
