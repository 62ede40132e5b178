"""What programmes and cuts do: their effects, what they use and cost, and the choice among programmes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.notices import Notice, fault, note, warning
from .. import Curves, Decision, Draws, ModelError, Outcome, Result
from .programmes import Offer, describe
from .projection import entries
from .reach import MOTHERS
from .rows import period
from .services import Cut, describe_cuts
from .supply import Ledger, ledger
from .uptake import Served
from .workings import Gains, Solved, during

if TYPE_CHECKING:
    from .model import National

# A row is refused if its group is too small for it in every draw, of at least so many.
_DRAWS_TO_REFUSE = 20
# Of a row's people, the mean share for whom there may be no room before that is worth a warning.
_MOST_UNMET = 0.05
# Likewise, the share of a rise in ART that must be met.
_LEAST_OF_A_RISE = 0.8


def what_if_results(model: "National", draws: Draws) -> Iterator[Result]:
    """The results of the model's cuts, and then those of its programmes, each of which meets the cuts too."""
    if not (model.cuts or model.offers):
        return
    solved = Solved(model, draws)
    if model.cuts:
        yield from _cut_results(model.cuts, list(model.offers), solved)
    if model.offers:
        yield from _programme_results(model, draws, solved)
    yield from solved.workings()


def health_weights(draws: Draws) -> dict[str, np.ndarray]:
    """By draw, the years of full health in each of a `Course`'s person-years. A DALY averted is one such year."""
    return {
        "uninfected": np.ones(len(draws)),
        "untreated": 1 - draws["disability_untreated"],
        "treated": 1 - draws["disability_on_art"],
    }


def _by_year(dates: np.ndarray, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """The calendar years from `first` until `last`, and by stretch and year, 1 where the one lies in the other."""
    years = np.arange(np.floor(first), np.ceil(last)).astype(int)
    return years, 1.0 * (np.floor(dates[:-1, None]) == years)


# Cuts


def _cut_results(cuts: Sequence[Cut], programmes: Sequence[str], solved: Solved) -> Iterator[Result]:
    dates = solved.dates
    by = f"by {dates[-1]:g}"
    is_cut = during(cuts, dates)
    events = {"infections": "infections", "deaths": "deaths from HIV"}
    uncut, with_cuts = solved.events
    usual = dict(zip((*events, "treated"), uncut, strict=True))
    extra = dict(zip((*events, "treated"), with_cuts - uncut, strict=True))

    limits = [note("programmes.cuts_are_simple", services=sorted({cut.service for cut in cuts}))]
    if programmes:
        limits.append(note("programmes.programmes_meet_cuts"))
    shortfalls = _short_rises(cuts, dates, extra["treated"] / usual["treated"])
    about: dict[str, Any] = {"meanings": describe_cuts(cuts), "notes": [*shortfalls, *limits]}
    for event, words in events.items():
        label = f"Extra {words} {by} from the change in services"
        yield Outcome(f"extra_{event}", label, event, extra[event].sum(axis=1), headline={}, **about)
        about = {}
    for event, words in events.items():
        while_cut = extra[event] @ is_cut
        rise = 100 * while_cut / (usual[event] @ is_cut)
        yield Outcome(f"extra_{event}_during", f"Extra {words} while services are changed", event, while_cut)
        yield Outcome(f"rise_in_{event}", f"Rise in {words} while services are changed", "percent", rise)
        if programmes:
            yield Outcome(
                f"extra_{event}_with_programme",
                f"Extra {words} {by} from the change in services and a programme together; below 0, there are fewer",
                event,
                np.transpose([extra[event].sum(axis=1) - getattr(gained, event) for gained, _ in solved.programmes()]),
                {"programme": programmes},
            )
    years, in_year = _by_year(dates, min(cut.start for cut in cuts), dates[-1])
    yield Curves(
        "extra_by_year",
        "Extra infections and deaths in each year from the change in services",
        "people",
        np.stack([extra[event] @ in_year for event in events], axis=1),
        {"event": list(events), "year": years},
    )


def _short_rises(cuts: Sequence[Cut], dates: np.ndarray, achieved: np.ndarray) -> Iterator[Notice]:
    """A warning of each rise in ART that is not met. `achieved` is the change in ART, by draw and stretch."""
    for cut in cuts:
        rise = achieved[:, during([cut], dates)].mean()
        if cut.service == "art" and cut.change > 0 and rise < _LEAST_OF_A_RISE * cut.change:
            yield warning("programmes.rise_falls_short", asked=cut.change, rise=rise, period=period(cut.start, cut.end))


# Programmes


class _Programme(NamedTuple):
    """One programme's outcomes by draw, in all and by calendar year, and any warning on its size."""

    totals: Mapping[str, np.ndarray]
    by_year: Mapping[str, np.ndarray]
    warnings: Sequence[Notice]


def _programme_results(model: "National", draws: Draws, solved: Solved) -> Iterator[Result]:
    chosen = model.chosen
    dates = solved.dates
    offers = [offer for each in model.offers.values() for offer in each]
    years, in_year = _by_year(dates, solved.first, max(offer.end for offer in offers))

    def assess(name: str, gained: Gains, served: Served) -> _Programme:
        own = model.offers[name]
        used = ledger(draws, own, dates, served)
        amounts = {"people": used.years, "starts": used.starts, "doses": used.doses, "cash": used.cash}
        return _Programme(
            programme_effects(draws, chosen["cost_per_daly"], gained, used, solved.worth),
            {part: amount @ in_year[used.stretch] for part, amount in amounts.items()},
            _check_room(name, own, dates, served.room),
        )

    each = [assess(name, *parts) for name, parts in zip(model.offers, solved.programmes(), strict=True)]
    found = {name: np.stack([one.totals[name] for one in each], axis=1) for name in each[0].totals}
    dims = {"programme": list(model.offers)}
    funded = [offer for offer in offers if offer.coverage or offer.people]
    leading = {"infections_averted", "highest_price"}
    if any(offer.group in MOTHERS for offer in funded):
        leading.add("infant_infections_averted")
    for name, (label, unit) in _labels(chosen, solved.first).items():
        if name != "infant_infections_averted" or model.strata.has_births:
            yield Outcome(name, label, unit, found[name], dims, headline={} if name in leading else None)
    for name, label, unit in (
        ("people", "Mean number of people on PrEP in each year", "people"),
        ("starts", "Starts of PrEP in each year", "starts"),
        ("doses", "Doses bought in each year: injections, or a month's tablets", "doses"),
        ("cash", "Cash for drug and delivery in each year, undiscounted", "USD"),
    ):
        yield Outcome(name, label, unit, np.stack([one.by_year[name] for one in each], axis=1), dims | {"year": years})
    yield Decision(
        "programmes",
        "PrEP programmes, each against none",
        "DALYs averted",
        found["dalys_averted"],
        {"option": list(model.offers)},
        meanings={name: describe(own) for name, own in model.offers.items()},
        notes=[*(notice for one in each for notice in one.warnings), *model.strata.limits(funded)],
        cost=found["net_cost"],
        cost_unit="USD",
        cash=found["total_cash"],
        exclusive=True,
        willingness_to_pay=chosen["cost_per_daly"] or None,
        usual_willingness_to_pay=float(model.options["cost_per_daly"].default),
    )


def _labels(chosen: Mapping[str, Any], first: float) -> dict[str, tuple[str, str]]:
    """The label and unit of each of `programme_effects`."""
    by = f"by {chosen['horizon']:g}"
    discounted = f"discounted at {100 * chosen['discount_rate']:g}% a year to {first:g}"
    worth = f"at US${chosen['cost_per_daly']:,g} for each DALY averted"
    return {
        "infections_averted": (f"Infections averted {by}", "infections"),
        "infant_infections_averted": (f"Infants' infections averted {by}, beside the adults'", "infections"),
        "share_averted": ("Share of all adults' infections averted while the programme runs", "percent"),
        "deaths_averted": (f"Deaths from HIV averted {by}", "deaths"),
        "dalys_averted": (f"DALYs averted {by}, {discounted}", "DALYs"),
        "prep_years": ("Person-years of PrEP", "person-years"),
        "prep_years_per_infection": ("Person-years of PrEP for each infection averted", "person-years"),
        "total_cash": ("Cash for drug and delivery over the whole programme, undiscounted", "USD"),
        "prep_cost": (f"Cost of PrEP and its delivery, {discounted}", "USD"),
        "net_cost": (f"Cost net of ART saved {by}, {discounted}; below 0, it saves money", "USD"),
        "highest_price": (
            f"Highest cost-effective price of a year's drug, {worth}; below 0, not worth delivering even if free",
            "USD",
        ),
    }


def programme_effects(
    draws: Draws, cost_per_daly: float, gained: Gains, used: Ledger, worth: np.ndarray
) -> dict[str, np.ndarray]:
    """One programme's outcomes, by draw. `worth` is the discount on each stretch."""

    def discounted(by_entry: np.ndarray) -> np.ndarray:
        return by_entry @ worth[used.stretch]

    def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return numerator / np.where(denominator > 0, denominator, np.nan)

    dalys = np.sum([weight * getattr(gained, state) for state, weight in health_weights(draws).items()], axis=0)
    art_saved = -draws["art_cost"] * gained.treated
    left_for_drugs = cost_per_daly * dalys + art_saved - discounted(used.delivery)
    return {
        "infections_averted": gained.infections,
        "infant_infections_averted": gained.infants,
        "share_averted": 100 * gained.share_while_running,
        "deaths_averted": gained.deaths,
        "dalys_averted": dalys,
        "prep_years": used.years.sum(axis=1),
        "prep_years_per_infection": ratio(used.years.sum(axis=1), gained.infections),
        "total_cash": used.cash.sum(axis=1),
        "prep_cost": discounted(used.cash),
        "net_cost": discounted(used.cash) - art_saved,
        "highest_price": ratio(left_for_drugs, discounted(used.years_bought)),
    }


def _check_room(programme: str, offers: Sequence[Offer], dates: np.ndarray, room: np.ndarray) -> list[Notice]:
    """A warning of the row that most outnumbers its group, if any does. One that does so in every draw is refused."""
    listed = entries(offers, dates)
    asked = np.array([offer.people or 0.0 for _, offer in listed])
    unmet = np.maximum(asked - room, 0) / np.maximum(asked, 1)
    worst = int(unmet.mean(axis=0).argmax())
    if unmet[:, worst].mean() <= _MOST_UNMET:
        return []
    stretch, offer = listed[worst]
    figures = {
        "programme": programme,
        "group": offer.group,
        "place": offer.place and offer.place.name,
        "people": offer.people,
        "year": int(dates[stretch]),
        "room": np.median(room[:, worst]),
    }
    if len(unmet) >= _DRAWS_TO_REFUSE and unmet[:, worst].all():
        raise ModelError(fault("programmes.too_many_people", **figures).at(offer.location, column="people"))
    return [warning("programmes.perhaps_too_many", **figures, unmet=unmet[:, worst].mean())]
