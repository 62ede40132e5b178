"""The epidemic's future under programmes and cuts, one step at a time.

One graph takes any world through one step. Its dates, protection and cuts are inputs, so no table of programmes
builds another. The fitted epidemic goes first, and gives the balancing terms that every other world then keeps. The
baseline keeps them too, so that it differs from a programme by PrEP alone, and from an empty one not at all.
"""

import hashlib
import io
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from itertools import pairwise
from math import ceil, floor
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from .. import Draws, Parameters, Reused, Tensor
from ..ode import Cumulative, Named, solve
from .epidemic import BALANCING_TERMS, COMPARTMENTS, Inputs, Year, one_year
from .groups import SHAPE
from .programmes import Offer
from .services import Cut, change_treatment, level_at
from .uptake import Served, Uptake, efficacies

if TYPE_CHECKING:
    from .model import National

type Arrays = Mapping[str, np.ndarray]

# Draws are solved so many at a time, which bounds the memory whatever the number of programmes.
BATCH = 400
# However many are wanted on ART, the rate of starting is at most so many times its own. One step can follow that.
_MOST_STARTS = 2.0
_TINY = 1e-9


@dataclass(frozen=True)
class Course:
    """One world's future, by draw.

    By stretch, it has the `infections` of adults and of `infants`, the `deaths` from HIV, and the person-years lived
    `uninfected`, `untreated` and `treated`. The rest are `Served`'s, for each of its programme's `entries`.
    """

    infections: np.ndarray
    infants: np.ndarray
    deaths: np.ndarray
    uninfected: np.ndarray
    untreated: np.ndarray
    treated: np.ndarray
    people: np.ndarray
    outreach: np.ndarray
    room: np.ndarray

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(each, part.name) for each in batches]) for part in fields(cls)))


def entries(offers: Sequence[Offer], dates: np.ndarray) -> list[tuple[int, Offer]]:
    """Each stretch in turn, with each offer that runs in it."""
    return [(at, offer) for at, date in enumerate(dates[:-1].tolist()) for offer in offers if offer.runs_at(date)]


def project(model: "National", draws: Draws, dates: np.ndarray, programmes: Sequence[Sequence[Offer]]) -> list[Course]:
    """The course as fitted, that with the model's cuts, and that with the cuts and each programme."""
    batches = np.array_split(np.arange(len(draws)), ceil(len(draws) / BATCH))
    courses = [list(Projection(model, draws.take(batch), dates).courses(programmes)) for batch in batches]
    return [Course.joined(each) for each in zip(*courses, strict=True)]


def stretches(dates: Sequence[float], horizon: float) -> np.ndarray:
    """These dates, and every new year from that of the first until the horizon."""
    return np.unique([*dates, *np.arange(floor(min(dates)), horizon), float(horizon)])


def digest(*parts: object) -> str:
    """A hash of whatever can be pickled."""
    pickler = pickle.Pickler(written := io.BytesIO())
    pickler.fast = True  # Equal parts are then written alike, whether or not they are one object.
    pickler.dump(parts)
    return hashlib.blake2b(written.getbuffer(), digest_size=20).hexdigest()


class Stretch(NamedTuple):
    """A world in one stretch: its state as that begins, before anyone is moved, and the answer of each step in it."""

    state: Arrays
    steps: Sequence[Arrays]
    uptake: Uptake | None = None
    deaths_on_moving: np.ndarray | float = 0.0

    def total(self, name: str) -> np.ndarray:
        return sum((step[name] for step in self.steps[1:]), self.steps[0][name])


class Projection:
    """Steps some draws through the stretches between `dates`.

    Attributes:
        balance: By stretch and step, the mean of each balancing term in the fitted epidemic.
        baseline: The world with no programme and no cut.
    """

    def __init__(self, model: "National", draws: Draws, dates: np.ndarray) -> None:
        self._model = model
        self._draws = draws
        self.dates = dates
        self._efficacy = efficacies(draws)
        self.country = Country(digest(model.inputs), model)
        self._graph = Reused(_step_in, (self.country,))
        self._idle = {name: np.zeros((len(draws), *shape)) for name, shape in _UNUSED.items()}

        state = draws.evaluate(Reused(_first_state, (self.country,)))
        for time, years in self._steps_between(model.period[0], dates[0]):
            state = self._step(state, time, years)
        self._first = _compartments(state)
        self.balance: list[list[Arrays]] = [[] for _ in dates[1:]]
        for terms, span in zip(self.balance, pairwise(dates), strict=True):
            for time, years in self._steps_between(*span):
                state = self._step(state, time, years)
                terms.append({name: state[name] / years for name in BALANCING_TERMS})
        self.baseline = list(self._world())

    def courses(self, programmes: Sequence[Sequence[Offer]]) -> Iterator[Course]:
        """Those that `project` gives."""
        yield self.course(self.baseline)
        yield from (self.course(self._world_with(offers)) for offers in ((), *programmes))

    def world_with(self, offers: Sequence[Offer]) -> list[Stretch]:
        """The world with these offers, and with the model's cuts."""
        return list(self._world_with(offers))

    def _world_with(self, offers: Sequence[Offer]) -> Iterator[Stretch]:
        """One stretch at a time, so that each can reuse the memory of the last."""
        uncut = self._world(offers, (), self.baseline)
        return self._world(offers, self._model.cuts, list(uncut)) if self._model.cuts else uncut

    def _world(
        self, offers: Sequence[Offer] = (), cuts: Sequence[Cut] = (), otherwise: Sequence[Stretch] = ()
    ) -> Iterator[Stretch]:
        """A world with these offers and cuts. `otherwise` is that world without the cuts, or else the baseline."""
        beginnings = (cut.start for cut in cuts if cut.change) if cuts else (offer.start for offer in offers)
        same = int(np.searchsorted(self.dates, min(beginnings, default=self.dates[-1]))) if otherwise else 0
        state = self._first
        for at in range(len(self.dates) - 1):
            beside = otherwise[at] if otherwise else None
            stretch = beside if beside and at < same else self._stretch(at, state, offers, cuts, beside)
            state = _compartments(stretch.steps[-1])
            yield stretch

    def _stretch(
        self, at: int, first: Arrays, offers: Sequence[Offer], cuts: Sequence[Cut], otherwise: Stretch | None
    ) -> Stretch:
        start, end = self.dates[at : at + 2]
        inputs: dict[str, Any] = {"keeps_balance": 1.0, "transmission": level_at(cuts, "transmission", start)}
        art = level_at(cuts, "art", start)
        art_before = level_at(cuts, "art", self.dates[at - 1]) if at else 1.0
        starts = art * level_at(cuts, "art_starts", start)

        state = first
        deaths = 0.0
        uptake = None
        if otherwise and art != art_before:
            death_on_starting = self._model.inputs.natural_history.death_on_starting
            state, deaths = change_treatment(state, otherwise.state, art_before, art, death_on_starting)
        if otherwise and (running := [offer for offer in offers if offer.runs_at(start)]):
            reach = self._model.strata.reach(running, (start + end) / 2)
            expected = otherwise.total("years_uninfected") / (end - start)
            expected = np.maximum(expected + state["uninfected"] - otherwise.state["uninfected"], 0)
            uptake = Uptake(running, reach, self._efficacy, expected)
            inputs |= {"protection": uptake.protection, "protected": uptake.protected}

        steps = []
        for number, (time, years) in enumerate(self._steps_between(start, end)):
            if otherwise and starts != 1:
                inputs |= {"keeps_starts": 1.0, "starts": starts * otherwise.steps[number]["starts"] / years}
            state = self._step(state, time, years, **inputs, **self.balance[at][number])
            steps.append(state)
        return Stretch(first, steps, uptake, deaths)

    def course(self, world: Iterable[Stretch]) -> Course:
        """A world's totals."""
        totals = []
        served = [Served(*np.empty((3, len(self._draws), 0)))]
        for stretch, (start, end) in zip(world, pairwise(self.dates), strict=True):
            uninfected = stretch.total("years_uninfected")
            to_infants = self._model.strata.to_infants((start + end) / 2)
            if stretch.uptake:
                served.append(stretch.uptake.served(uninfected / (end - start)))
                to_infants = to_infants - stretch.uptake.infants_spared(uninfected / (end - start))
            totals.append(
                [
                    stretch.total("infections"),
                    (to_infants * stretch.total("infections_without_prep")).sum(axis=(1, 2)),
                    stretch.total("deaths") + stretch.deaths_on_moving,
                    uninfected.sum(axis=(1, 2)),
                    stretch.total("years_untreated"),
                    stretch.total("years_treated"),
                ]
            )
        return Course(*np.transpose(totals, (1, 2, 0)), *map(np.hstack, zip(*served, strict=True)))

    def _steps_between(self, start: float, end: float) -> list[tuple[float, float]]:
        """When each step begins, and how long it is."""
        assert self._model.step is not None
        count = max(ceil((end - start) / self._model.step - 1e-9), 1)
        years = (end - start) / count
        return [(start + number * years, years) for number in range(count)]

    def _step(self, state: Arrays, time: float, years: float, **inputs: Any) -> Arrays:
        given = self._idle | {"transmission": 1.0} | inputs
        return self._draws.evaluate(self._graph, time=time, years=years, **_compartments(state), **given)


def _compartments(state: Arrays) -> Arrays:
    return {name: state[name] for name in COMPARTMENTS}


# The graph


_UNUSED = {
    "protection": SHAPE,
    "protected": SHAPE,
    "keeps_starts": (),
    "starts": SHAPE,
    "keeps_balance": (),
    **BALANCING_TERMS,
}
"""The shape of each input of `one_step` that does nothing where it is zero."""


@dataclass(frozen=True)
class Country:
    """A model, which stands for any other whose `series` have the same digest. One graph serves them all."""

    series: str
    model: "National" = field(compare=False)


def _first_state(p: Parameters, country: Country) -> Mapping[str, Tensor]:
    return country.model.initial(p)


def _step_in(p: Parameters, country: Country, **given: Tensor) -> dict[str, Tensor]:
    return one_step(p, country.model.inputs, given)


def one_step(p: Parameters, inputs: Inputs, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The compartments after one step, and the totals over it.

    `given` has the compartments; the step's `time` and its length in `years`; `Uptake`'s `protection` and `protected`;
    and a factor on `transmission`. If `keeps_balance`, its balancing terms replace the world's own. If `keeps_starts`,
    its `starts` a year of ART do.
    """

    def held(name: str, own: Tensor) -> Tensor:
        return pt.switch(given["keeps_balance"] > 0, given[name], own)

    def starts(own: Tensor) -> Tensor:
        return pt.switch(given["keeps_starts"] > 0, pt.minimum(given["starts"] / (own + _TINY), _MOST_STARTS), 1.0)

    @cache
    def year_at(part: Tensor, y: Named) -> Year:
        on_prep: Tensor = pt.minimum(given["protection"] + given["protected"] / (y.uninfected + _TINY), 1.0)
        protection = 1 - given["transmission"] * (1 - on_prep)
        return one_year(p, given["time"] + part * given["years"], y, inputs, protection, held, starts)

    # The solver's own time is the part of the step that has gone by.
    def flows(part: Tensor, y: Named) -> dict[str, Tensor]:
        return {name: given["years"] * change for name, change in year_at(part, y).change.items()}

    def observe(part: Tensor, y: Named, _flow: Named) -> dict[str, Tensor | Cumulative]:
        year = year_at(part, y)
        rates = {
            "infections": year.infections.sum(),
            "infections_without_prep": given["transmission"] * year.risk * y.uninfected,
            "deaths": year.deaths.sum(),
            "starts": year.starts,
            "years_uninfected": y.uninfected,
            "years_untreated": y.untreated.sum(),
            "years_treated": y.treated.sum(),
            **year.balance,
        }
        totals = {name: Cumulative(given["years"] * rate) for name, rate in rates.items()}
        return {name: y[name] for name in COMPARTMENTS} | totals

    initial = {name: given[name] for name in COMPARTMENTS}
    return {name: rows[0] for name, rows in solve(initial, flows, [1.0], start=0, step=1, observe=observe).items()}
