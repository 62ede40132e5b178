"""The epidemic's future under programmes and cuts, one step at a time.

The fitted epidemic goes first, and gives the balancing terms that every other world then keeps. The baseline keeps
them too, so that it differs from a programme by PrEP alone, and from an empty one not at all. One graph takes the
fitted epidemic through several steps, and another takes any other world through one. Dates, protection and cuts are
their inputs, so no table of programmes builds another.
"""

import hashlib
import io
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from itertools import batched, groupby, islice, pairwise
from math import ceil, floor
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from .. import Draws, Parameters, Reused, Tensor
from ..ode import Cumulative, Named, solve
from .epidemic import BALANCING_TERMS, COMPARTMENTS, Inputs, Year, one_year
from .groups import SHAPE
from .programmes import Offer
from .rows import FIRST_YEAR
from .services import Cut, change_treatment, level_at
from .uptake import Served, Uptake, efficacies

if TYPE_CHECKING:
    from .model import National

type Arrays = Mapping[str, np.ndarray]

# Draws are solved so many at a time, which bounds the memory whatever the number of programmes.
BATCH = 300
# Starting a solve costs as much as a step or two, so the fitted epidemic takes so many steps in each.
_STEPS_AT_ONCE = 8
# No what-if begins before `FIRST_YEAR`, so the state then is kept, for so many batches.
_MOST_PASTS = 16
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
    # Linux's allocator would hand back each batch's arrays, and fetch them again page by page. It keeps twice the
    # largest block that it has seen freed, up to this size. The block is never touched.
    bytes(31 * 2**20)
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


_pasts: dict[str, Arrays] = {}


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

        since = self._steps_between(FIRST_YEAR, dates[0]) if dates[0] > FIRST_YEAR else []
        self._first, _ = self._as_fitted(self._past(), since)
        by_stretch = [self._steps_between(*span) for span in pairwise(dates)]
        _, balance = self._as_fitted(self._first, [step for steps in by_stretch for step in steps])
        self.balance = [list(islice(balance, len(steps))) for steps in by_stretch]
        self.baseline = list(self._world())

    def _past(self) -> Arrays:
        """The fitted epidemic's state as `FIRST_YEAR` begins, which every what-if on the same draws shares."""
        model = self._model
        key = digest(self.country.series, model.step, [self._draws[name].tobytes() for name in model.parameters])
        if (past := _pasts.pop(key, None)) is None:
            seeded = self._draws.evaluate(Reused(_first_state, (self.country,)))
            state, _ = self._as_fitted(seeded, self._steps_between(model.period[0], FIRST_YEAR))
            past = {name: compartment.copy() for name, compartment in state.items()}
        _pasts[key] = past
        for unused in list(_pasts)[:-_MOST_PASTS]:
            _pasts.pop(unused, None)
        return past

    def _as_fitted(self, state: Arrays, steps: Sequence[tuple[float, float]]) -> tuple[Arrays, Iterator[Arrays]]:
        """The fitted epidemic's state after these steps, and the mean of its balancing terms in each."""
        graph = Reused(_fitted_steps, (self.country,))
        balance = []
        for years, alike in groupby(steps, key=lambda step: step[1]):
            for times in batched((time for time, _ in alike), _STEPS_AT_ONCE):
                state = self._draws.evaluate(
                    graph, time=times[0], years=years, count=len(times), **_compartments(state)
                )
                means = {name: np.diff(state[name], axis=1, prepend=0) / years for name in BALANCING_TERMS}
                balance += [{name: mean[:, at] for name, mean in means.items()} for at in range(len(times))]
        return _compartments(state), iter(balance)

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
        inputs: dict[str, Any] = {"transmission": level_at(cuts, "transmission", start)}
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
            given = self._idle | inputs | {**_compartments(state), **self.balance[at][number]}
            state = self._draws.evaluate(self._graph, time=time, years=years, **given)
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
            in_stretch = [
                stretch.total("infections"),
                (to_infants * stretch.total("infections_without_prep")).sum(axis=(1, 2)),
                stretch.total("deaths") + stretch.deaths_on_moving,
                uninfected.sum(axis=(1, 2)),
                stretch.total("years_untreated"),
                stretch.total("years_treated"),
            ]
            totals.append(np.array(in_stretch))  # A copy, since a view would keep the whole step's answer in memory.
        return Course(*np.transpose(totals, (1, 2, 0)), *map(np.hstack, zip(*served, strict=True)))

    def _steps_between(self, start: float, end: float) -> list[tuple[float, float]]:
        """When each step begins, and how long it is."""
        assert self._model.step is not None
        count = max(ceil((end - start) / self._model.step - 1e-9), 1)
        years = (end - start) / count
        return [(start + number * years, years) for number in range(count)]


def _compartments(state: Arrays) -> Arrays:
    return {name: state[name] for name in COMPARTMENTS}


# The graphs


_UNUSED = {"protection": SHAPE, "protected": SHAPE, "keeps_starts": (), "starts": SHAPE}
"""The shape of each input of `one_step` that does nothing where it is zero."""


@dataclass(frozen=True)
class Country:
    """A model, which stands for any other whose `series` have the same digest. One graph serves them all."""

    series: str
    model: "National" = field(compare=False)


def _first_state(p: Parameters, country: Country) -> Mapping[str, Tensor]:
    return country.model.initial(p)


def _fitted_steps(p: Parameters, country: Country, **given: Tensor) -> dict[str, Tensor]:
    """The compartments after `count` steps of `years` from `time`, and by step the balancing terms' integrals."""

    # The solver's own time is the number of steps that have gone by. After `count` of them nothing changes, and the
    # series, which may have ended, are read at the first date.
    @cache
    def changes_at(steps: Tensor, y: Named) -> dict[str, Tensor]:
        is_wanted = steps < given["count"]
        time = given["time"] + pt.switch(is_wanted, steps, 0.0) * given["years"]
        year = one_year(p, time, y, country.model.inputs, held=lambda _, own: own)
        years = pt.switch(is_wanted, given["years"], 0.0)
        return {name: years * rate for name, rate in {**year.change, **year.balance}.items()}

    def flows(steps: Tensor, y: Named) -> dict[str, Tensor]:
        return {name: changes_at(steps, y)[name] for name in COMPARTMENTS}

    def observe(steps: Tensor, y: Named, _flow: Named) -> dict[str, Tensor | Cumulative]:
        integrals = {name: Cumulative(changes_at(steps, y)[name]) for name in BALANCING_TERMS}
        return {name: y[name] for name in COMPARTMENTS} | integrals

    initial = {name: given[name] for name in COMPARTMENTS}
    solved = solve(initial, flows, np.arange(_STEPS_AT_ONCE) + 1, start=0, step=1, observe=observe)
    return {name: rows if name in BALANCING_TERMS else rows[-1] for name, rows in solved.items()}


def _step_in(p: Parameters, country: Country, **given: Tensor) -> dict[str, Tensor]:
    return one_step(p, country.model.inputs, given)


def one_step(p: Parameters, inputs: Inputs, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The compartments after one step, and the totals over it.

    `given` has the compartments; the step's `time` and its length in `years`; `Uptake`'s `protection` and `protected`;
    a factor on `transmission`; and the balancing terms. If `keeps_starts`, its `starts` a year of ART replace the
    world's own.
    """

    def held(name: str, _own: Tensor) -> Tensor:
        return given[name]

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
        }
        totals = {name: Cumulative(given["years"] * rate) for name, rate in rates.items()}
        return {name: y[name] for name in COMPARTMENTS} | totals

    initial = {name: given[name] for name in COMPARTMENTS}
    return {name: rows[0] for name, rows in solve(initial, flows, [1.0], start=0, step=1, observe=observe).items()}
