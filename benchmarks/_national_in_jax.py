"""The national model's posterior, written by hand in JAX as a practised user of NumPyro would write it.

Whatever the state does not enter is worked out for all times at once, before the loop. The loop is one `lax.scan`, on
whole arrays, with no gather or scatter. It takes prepcal's steps, so the two densities agree to rounding. Only figures
come from prepcal: a study's priors, targets and series.
"""

from itertools import pairwise
from math import ceil

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special, stats
from scipy.special import betainc, expit, ndtri

from prepcal.calibrate.likelihood.surveys import surveys_of
from prepcal.calibrate.studies.study import Study
from prepcal.models.national.measures import NUMBERS, RATIOS, columns_of
from prepcal.priors.prior_set import PriorSet

jax.config.update("jax_enable_x64", True)

type Arrays = dict[str, Array]

# People have the axes status (uninfected, five CD4 stages, on ART), risk group and age.
_SHAPE = (7, 5, 12)
_WOMEN, _FSW, _MEN, _CLIENTS, _MSM = range(5)
_AGES = 17.5 + 5 * np.arange(12)
_KEY_BY_AGE = np.array(
    [
        (0.8, 1.5, 1.4, 1.1, 0.8, 0.5, 0.3, 0.1, 0, 0, 0, 0),
        (0.5, 1.3, 1.3, 1.2, 1.0, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0),
        (2.2, 1.6, 0.6, 0.3, 0.1, 0.1, 0, 0, 0, 0, 0, 0),
    ]
)
_ENTRY = np.outer([1, 0, 1, 0, 0], _AGES < 20)
_FERTILITY_WITH_HIV = np.vstack(
    [
        np.outer([1, 0.96, 0.85, 0.61, 0.35], [1.48, 0.93, 0.87, 0.865, *[0.74] * 8]),
        [1.09, 1.01, 0.92, 0.81, *[0.64] * 8],
    ]
)
_BENDS = (*range(1990, 2051, 5), *range(2006, 2027, 4), 2003, 2004, 2008, 2012, 2013, 2016)
_TALLIES = ("people", "uninfected", "infected", "treated", "suppressed", "infections")


class Priors:
    """Each free parameter has one unbounded coordinate: a beta's logit, and any other's standard normal."""

    def __init__(self, priors: PriorSet) -> None:
        free = priors.free
        names = [prior.name for prior in free]
        family = np.array([prior.distribution for prior in free])
        if unknown := set(family) - {"normal", "lognormal", "random_walk", "beta", "weibull", "uniform"}:
            raise NotImplementedError(f"no prior in JAX for {unknown}")
        self._beta, self._weibull = (np.flatnonzero(family == name) for name in ("beta", "weibull"))
        self._uniform = np.flatnonzero(family == "uniform")
        self._is_logged = np.isin(family, ("lognormal", "random_walk"))
        self._first, self._last = (np.array([prior.numbers[at] for prior in free]) for at in (0, -1))

        # A walk's log is that of the entry before it, plus a step.
        self._centre, self._loadings = self._first.copy(), np.diag(self._last)
        for at in np.flatnonzero(family == "random_walk"):
            before = names.index(free[at].previous)
            self._centre[at] = self._centre[before]
            self._loadings[at] += self._loadings[before]

        ceilings = np.array([prior.bounds[1] for prior in free])
        self._cut = cut = np.flatnonzero((family == "lognormal") & np.isfinite(ceilings))
        self._share_kept = special.ndtr((np.log(ceilings[cut]) - self._first[cut]) / self._last[cut])
        self._fixed = np.array([prior.estimate for prior in priors.fixed])
        self._order = np.array([(names + [each.name for each in priors.fixed]).index(name) for name in priors.names])

    def values(self, point: Array) -> Array:
        """Of all parameters, in the study's order."""
        cut, beta, weibull = self._cut, self._beta, self._weibull
        normals = point.at[cut].set(special.ndtri(self._share_kept * special.ndtr(point[cut])))
        linear = self._centre + self._loadings @ normals
        free = jnp.where(self._is_logged, jnp.exp(self._is_logged * linear), linear)
        free = free.at[beta].set(special.expit(point[beta]))
        low, high = self._first[self._uniform], self._last[self._uniform]
        free = free.at[self._uniform].set(low + (high - low) * special.ndtr(point[self._uniform]))
        hazard = -special.log_ndtr(-point[weibull])
        free = free.at[weibull].set(self._last[weibull] * hazard ** (1 / self._first[weibull]))
        return jnp.concatenate([free, self._fixed])[self._order]

    def log_density(self, point: Array) -> Array:
        a, b, logit = self._first[self._beta], self._last[self._beta], point[self._beta]
        of_betas = a * jax.nn.log_sigmoid(logit) + b * jax.nn.log_sigmoid(-logit) - special.betaln(a, b)
        return stats.norm.logpdf(point).at[self._beta].set(of_betas).sum()

    def centre(self) -> np.ndarray:
        point = np.zeros(len(self._first))
        point[self._beta] = np.log(self._first[self._beta] / self._last[self._beta])
        return point

    def normals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same place in prepcal's coordinates, and the slope of each in its own. This is not part of the peer."""
        a, b, nudge = self._first[self._beta], self._last[self._beta], 1e-5
        rows = point + np.array([[0], [-nudge], [nudge]])
        rows[:, self._beta] = ndtri(betainc(a, b, expit(rows[:, self._beta])))
        return rows[0], (rows[2] - rows[1]) / (2 * nudge)


class Posterior:
    """Of a national study whose targets are at instants."""

    def __init__(self, study: Study) -> None:
        self.priors = Priors(study.priors)
        self._study = study
        self._inputs = study.model.inputs
        queries = [target.query for target in study.targets]
        if any(query.start != query.end for query in queries):
            raise NotImplementedError("no target over a span is written in JAX")
        self._times, when = np.unique([query.end for query in queries], return_inverse=True)
        bends = [date for date in (*_BENDS, *study.model.population.dates) if 1980 < date < self._times[-1]]
        knots = np.union1d([1980, *bends], self._times)
        self._grid = np.concatenate([knots[:1], *(np.linspace(a, b, ceil(b - a) + 1)[1:] for a, b in pairwise(knots))])

        def picks(tallies: list[str], groups: list[str]) -> tuple[np.ndarray, np.ndarray]:
            rows = when * len(_TALLIES) + [_TALLIES.index(name) for name in tallies]
            return rows, np.array([columns_of(group) for group in groups])

        pairs = [RATIOS.get(query.measure) or (NUMBERS[query.measure], "people") for query in queries]
        sex = {"fsw": "women", "clients": "men", "msm": "men"}
        among = [sex[query.group] if query.measure == "population_share" else query.group for query in queries]
        self._numerators = picks([pair[0] for pair in pairs], [query.group for query in queries])
        self._denominators = picks([pair[1] for pair in pairs], among)
        self._is_ratio = np.array([query.measure in RATIOS for query in queries])

    def log_density(self, point: Array) -> Array:
        values = self.priors.values(point)
        return self.priors.log_density(point) + self._log_likelihood(values, self._predict(self._named(values)))

    def _named(self, values: Array) -> Arrays:
        priors = self._study.priors
        p = {name: values[at] for at, name in enumerate(priors.names)}
        for name, vector in priors.vectors.items():
            places = np.array([priors.names.index(entry) for entry in vector.entries(name)])
            p[name] = values[places.reshape([len(labels) for labels in vector.dims.values()])]
        return p

    def _log_likelihood(self, values: Array, modelled: Array) -> Array:
        names, targets = self._study.priors.names, self._study.targets

        def cells(given: list[float | str]) -> Array:
            """Each is a number, or a parameter's name."""
            places = np.array([names.index(cell) if isinstance(cell, str) else 0 for cell in given])
            numbers = np.array([np.nan if isinstance(cell, str) else cell for cell in given])
            return jnp.where(np.isnan(numbers), values[places], numbers)

        shared = cells([each.shared_sd for each in targets]) * cells([each.shared_error or 0 for each in targets])
        is_share = np.array([target.kind == "proportion" for target in targets])
        # On the logit of a proportion, and on the log of anything else.
        predicted = jnp.log(modelled) - jnp.log1p(-(is_share * modelled)) + shared
        total = jnp.zeros(())
        for surveys in surveys_of(self._study):
            expected, seen, numbers = predicted[surveys.rows], surveys.observed, surveys.numbers
            if surveys.family.name == "widened_interval" and not numbers[1:3].any():
                has_logit, _, _, centre, below, above = numbers
                below, above = (jnp.hypot(sd, cells(surveys.dispersions)) for sd in (below, above))
                score = (expected - centre) / jnp.where(expected < centre, below, above)
                each = stats.norm.logpdf(score) - jnp.log(above * seen * (1 - has_logit * seen))
            elif surveys.family.name == "lognormal_error":
                each = stats.norm.logpdf(np.log(seen), expected, numbers[0]) - np.log(seen)
            elif surveys.family.name == "unknown_probit_error":
                sd = jnp.hypot(numbers[0], cells(surveys.dispersions))
                probit = special.ndtri(special.expit(expected))
                each = stats.norm.logpdf(ndtri(seen), probit, sd) - stats.norm.logpdf(ndtri(seen))
            elif surveys.family.name == "events":
                mean = numbers[0] * jnp.exp(expected)
                each = seen * jnp.log(mean) - mean - special.gammaln(seen + 1)
            else:
                raise NotImplementedError(f"no likelihood in JAX for these {surveys.family.name} targets")
            total += surveys.weights @ each
        return total

    def _predict(self, p: Arrays) -> Array:
        fixed = _fixed_rates(p)
        people = _parts(self._solve(p, fixed)[np.searchsorted(self._grid, self._times) - 1])[0]
        now = self._rates_at(p, self._times)
        infections = jax.vmap(_risk, (None, 0, 0))(fixed, now, people) * people[:, 0]
        off_art, treated = people[:, 1:6].sum(axis=1), people[:, 6]
        suppressed = (1 - now["unsuppressed"])[:, None, None] * treated + p["suppression_off_art"] * off_art
        tallies = jnp.stack([people.sum(axis=1), people[:, 0], off_art + treated, treated, suppressed, infections], 1)

        women = people[:, :, _WOMEN] + people[:, :, _FSW]
        births = np.array([self._inputs.fertility.births(t) for t in self._times]) * women.sum(axis=1)
        positive = p["antenatal_ratio"] * (_FERTILITY_WITH_HIV * women[:, 1:]).sum(axis=1)
        with_hiv = births * positive / (women[:, 0] + positive)
        pregnant = jnp.outer(births.sum(axis=1), np.equal(_TALLIES, "people"))
        pregnant += jnp.outer(with_hiv.sum(axis=1), np.equal(_TALLIES, "infected"))

        by_age = _by_sex(tallies).reshape(*pregnant.shape, -1)
        in_key_groups = tallies.sum(axis=-1)[..., np.array([_FSW, _CLIENTS, _MSM])]
        table = jnp.concatenate([by_age, in_key_groups, pregnant[..., None]], axis=-1).reshape(pregnant.size, -1)
        above, below = ((table[rows] * sums).sum(axis=1) for rows, sums in (self._numerators, self._denominators))
        return above / jnp.where(self._is_ratio, below, 1)

    def _solve(self, p: Arrays, fixed: Arrays) -> Array:
        """The state after each step of Runge-Kutta. The scan is over its stages, so the equations compile once."""
        lengths = np.diff(self._grid)[:, None]
        times = (self._grid[:-1, None] + lengths * [0, 0.5, 0.5, 1]).ravel()
        weights, reaches = (lengths * [1 / 6, 1 / 3, 1 / 3, 1 / 6]).ravel(), (lengths * [0.5, 0.5, 1, 0]).ravel()

        # Working a stage out again on the way back is quicker than storing all its terms.
        @jax.checkpoint
        def stage(carried: tuple[Array, ...], given: tuple) -> tuple[tuple[Array, ...], Array]:
            (at, begun, total), (now, weight, reach) = carried, given
            slope = self._change(p, fixed, now, at)
            total = total + weight * slope
            begun = jnp.where(reach == 0, total, begun)
            return (begun + reach * slope, begun, total), total

        everyone = fixed["shares"] * _by_group(self._inputs.population.adults(1980.0))
        people = np.array([1 - 1e-5, *[2e-6] * 5, 0])[:, None, None] * everyone
        start = jnp.concatenate([people.ravel(), np.full(10, 1e-5), np.zeros(12)])
        return jax.lax.scan(stage, (start,) * 3, (self._rates_at(p, times), weights, reaches))[1][3::4]

    def _rates_at(self, p: Arrays, t: np.ndarray) -> Arrays:
        """All that depends on time and not on the state, with time as its first axis."""

        def ramp(start: int, end: int) -> np.ndarray:
            return np.interp(t, [start, end], [0, 1])

        def bell(years: np.ndarray) -> Array:
            return jnp.exp(-((years - p["first_wave_peak"]) ** 2) / 32)

        decades = _between(t, range(1995, 2036, 10))
        by_age = jnp.exp(
            jnp.log(p["age_risk"]) @ np.delete(_between(_AGES, [17.5, 22.5, 27.5, 37.5, 47.5, 62.5]).T, 2, 0)
        )
        youth = decades[:, :1] + decades[:, 1:] @ p["youth_risk"].T
        of_sex = jnp.stack([decades @ p["women_risk"], np.ones(len(t))], axis=1)
        transmission = _between(t, [1990, *range(2005, 2051, 5)])
        men = p["men_uptake"] * (p["early_men_uptake"] + (1 - p["early_men_uptake"]) * ramp(2010, 2014))
        uptake = ramp(2003, 2006) * (_between(t, range(2006, 2027, 4)) @ p["art_uptake"])
        older = p["older_uptake"] ** ((np.minimum(_AGES, 55) - 35) / 10)
        return {
            "transmission": 0.09 * transmission[:, 0] + transmission[:, 1:] @ p["transmission"],
            "wave": p["first_wave_size"] * bell(t) / bell(np.arange(1980.5, 2020)).sum(),
            "relative_risk": of_sex[..., None] * by_age * jnp.where(_AGES < 25, youth[..., None], 1),
            "between_men": p["msm_incidence"] * ramp(1980, 2000),
            "unsuppressed": (1 - p["suppression_on_art"]) * (1 - p["dolutegravir_gain"] * ramp(2018, 2022)),
            "demand": jnp.stack([uptake, uptake * men], axis=1)[..., None] * older,
            "eligible": np.stack([ramp(2015, 2018), ramp(2013, 2016), ramp(2008, 2012), t**0, t**0], axis=1),
            "art_mortality": p["art_mortality"] * np.interp(t, [2004, 2012, 2022], [2.03, 1.05, 0.9]),
            "born_with_hiv": p["born_with_hiv"] * (1 + (p["child_art_gain"] - 1) * ramp(2005, 2020)),
            "adults": np.array([self._inputs.population.adults(each) for each in t]),
            "children": np.array([self._inputs.population.children(each) for each in t]),
        }

    def _change(self, p: Arrays, fixed: Arrays, now: Arrays, state: Array) -> Array:
        history = self._inputs.natural_history
        people, started, mothers = _parts(state)
        uninfected, untreated, treated = people[0], people[1:6], people[6]
        infected = people[1:].sum(axis=0)
        infections = _risk(fixed, now, people) * uninfected

        # Progression, ART and death from HIV.
        off_art, mortality = _by_sex(untreated), history.untreated_mortality
        eligible = now["eligible"][:, None, None]
        mean_mortality = (mortality * eligible * off_art).sum(axis=(0, 2)) / (eligible * off_art).sum(axis=(0, 2))
        demand = now["demand"] * (0.8 + 0.2 * mortality / mean_mortality[:, None])
        starting = _by_group(eligible * 1.2 * demand / (1.2 + demand)) * untreated
        began_in = (started / started.sum(axis=0))[..., None]
        untreated_share = off_art / (off_art + began_in * _by_sex(treated))
        dying = _by_group(p["progression_speed"] * mortality * untreated_share) * untreated
        later = now["art_mortality"] * (began_in * history._later_mortality).sum(axis=0)
        dying_treated = (history.death_on_starting * starting).sum(axis=0) + _by_group(later) * treated
        progressing = p["progression_speed"] * history.progression * untreated
        healthier = jnp.concatenate([began_in[:1] + began_in[1:2], began_in[2:], 0 * began_in[:1]])
        stopping = p["art_dropout"] * treated

        # Turning 15, ageing, and the net rate that holds the population to its series.
        born = now["born_with_hiv"] * mothers[-1]
        entering = (now["children"] + now["adults"][:, 0])[:, None] / 10
        entrants = _ENTRY * _by_group(entering)
        coverage = treated[:, :7].sum() / infected[:, :7].sum()
        by_status = _by_sex(jnp.stack([uninfected, infected]))
        children = jnp.stack([1 - born, born])[:, None, None] * now["children"][:, None]
        below = jnp.concatenate([children, by_status[..., :-1]], axis=-1)
        above = jnp.concatenate([by_status[..., 1:-1], by_status[..., -2:]], axis=-1)
        ageing = (_AGES < 70) * 0.4 * (by_status + above) / (below + 2 * by_status + above)
        alive, leaving = by_status.sum(axis=0), (ageing * by_status).sum(axis=0)
        explained = (_AGES < 20) * entering + _older(leaving) - leaving - _by_sex(dying.sum(axis=0) + dying_treated)
        growth = (2 * (now["adults"] - alive) - explained) / alive
        has_hiv = np.arange(7) > 0
        aged = _by_group(jnp.where(has_hiv[:, None, None], ageing[1], ageing[0])) * people

        # The key groups' turnover.
        keener = fixed["fsw_entry"]
        even = (uninfected[_WOMEN] + infected[_WOMEN]) / (uninfected[_WOMEN] + keener * infected[_WOMEN])
        joining, leave = fixed["joining"], fixed["leaving"]
        fsw = (
            joining[0] * even * jnp.where(has_hiv[:, None], keener, 1) * people[:, _WOMEN] - leave[0] * people[:, _FSW]
        )
        clients = joining[1] * people[:, _MEN] - leave[1] * people[:, _CLIENTS]
        msm = joining[2] * people[:, _MEN] - leave[2] * people[:, _MSM]

        arriving = (
            history.stage_at_infection * infections
            + jnp.concatenate([0 * progressing[:1], progressing[:-1]])
            + _by_group(healthier) * stopping
            + (np.arange(5) == 2)[:, None, None] * born * (1 - coverage) * entrants
        )
        of_hiv = [
            ((1 - born) * entrants - infections)[None],
            arriving - progressing - dying - starting,
            (born * coverage * entrants + starting.sum(axis=0) - stopping - dying_treated)[None],
        ]
        change = jnp.concatenate(of_hiv) + _older(aged) - aged + _by_group(growth) * people + _moved(fsw, clients, msm)
        ledger = _by_sex(starting).sum(axis=-1) - p["art_dropout"] * started
        untreated_women = off_art[:, 0, :7].sum() / alive[0, :7].sum()
        handed_down = 0.8 * (jnp.concatenate([untreated_women[None], mothers[:-1]]) - mothers)
        return jnp.concatenate([change.ravel(), ledger.ravel(), handed_down])


def _fixed_rates(p: Arrays) -> Arrays:
    """All that depends on the parameters alone."""
    keys = ("fsw", "client", "msm")
    key_shares = jnp.stack([p[f"{key}_share"] for key in keys])[:, None] * _KEY_BY_AGE
    shares = np.array([1, 0, 1, 0, 0])[:, None] + _moved(*key_shares)
    leaving = 1 / jnp.stack([p[f"{key}_years"] for key in keys])
    return {
        "shares": shares,
        "leaving": leaving,
        "joining": leaving[:, None] * key_shares / shares[np.array([_WOMEN, _MEN, _MEN])],
        "fsw_entry": p["fsw_entry_risk"] * (1 + p["fsw_place_excess"]),
        "fsw_risk": p["fsw_risk"] * (1 + p["fsw_place_excess"]),
        "client_infections": p["client_infections"],
        "unsuppressed_off_art": 1 - p["suppression_off_art"],
    }


def _risk(fixed: Arrays, now: Arrays, people: Array) -> Array:
    """Infections for each uninfected person-year, by risk group and age."""
    uninfected, off_art, treated = people[0], people[1:6].sum(axis=0), people[6]
    infectious = off_art + now["unsuppressed"] / fixed["unsuppressed_off_art"] * treated
    cases, alive = _by_sex(infectious), _by_sex(uninfected + off_art + treated)
    mixing = np.exp(-((_AGES - _AGES[:, None] - np.array([5, -5])[:, None, None]) ** 2) / 98)
    force = now["transmission"] * cases / alive + now["wave"]
    usual = now["relative_risk"] * (mixing / mixing.sum(axis=-1, keepdims=True) * force[::-1, None]).sum(axis=-1)
    selling = (fixed["fsw_risk"] - 1) * usual[0]
    of_fsw = fixed["fsw_risk"] * (usual[0] * uninfected[_FSW]).sum()
    buying = fixed["client_infections"] * of_fsw / uninfected[_CLIENTS].sum()
    incidence = now["transmission"] * cases[:, :7].sum() / alive[:, :7].sum() + now["wave"]
    relative = (usual * _by_sex(uninfected)).sum(axis=0) + selling * uninfected[_FSW] + buying * uninfected[_CLIENTS]
    scale = incidence * uninfected[:, :7].sum() / relative[:7].sum()
    between_men = now["between_men"] * infectious[_MSM].sum() / (off_art + treated)[_MSM].sum()
    group = np.eye(5)[..., None]
    further = group[_FSW] * scale * selling + group[_CLIENTS] * scale * buying + group[_MSM] * between_men
    return scale * _by_group(usual) + further * jax.lax.rsqrt(1 + (further / 0.8) ** 2)


def _parts(state: Array) -> tuple[Array, Array, Array]:
    """People, the starts of ART by stage and sex, and women's past prevalence."""
    batch = state.shape[:-1]
    return state[..., :-22].reshape(*batch, *_SHAPE), state[..., -22:-12].reshape(*batch, 5, 2), state[..., -12:]


def _by_sex(cells: Array) -> Array:
    women, fsw, men, clients, msm = jnp.unstack(cells, axis=-2)
    return jnp.stack([women + fsw, men + clients + msm], axis=-2)


def _by_group(of_sexes: Array) -> Array:
    return jnp.where(np.arange(5)[:, None] < _MEN, of_sexes[..., :1, :], of_sexes[..., 1:, :])


def _moved(fsw: Array, clients: Array, msm: Array) -> Array:
    """The change in each risk group, from the net number who join each key group."""
    return jnp.stack([-fsw, fsw, -clients - msm, clients, msm], axis=-2)


def _older(leaving: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(leaving[..., :1]), leaving[..., :-1]], axis=-1)


def _between(at: np.ndarray, knots: range | list[float]) -> np.ndarray:
    """The weights of linear interpolation, with a column for each knot."""
    return np.stack([np.interp(at, knots, row) for row in np.eye(len(knots))], axis=1)
