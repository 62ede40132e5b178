"""A table's priors as one joint distribution: standard normals for the sampler, or shares for a hypercube.

Priors that share a recipe form a block, and each block comes after those that it depends on. A graph has a few
operations for each block, however many entries the block holds. Correlations are a Gaussian copula.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, special

from ..core.notices import Notice, fault
from .arithmetic import Formula, Lookup, PriorError, combined, evaluate_alike, names_of, outline
from .families import FAMILIES, FARTHEST, WALK, Support
from .maths import ARRAYS, GRAPHS, unbounded
from .printed import argument_support, expected_in
from .prior import BY_LIMITS, Prior

_INTERVAL_DRAWS = 20_000
# Arithmetic is tried at this many draws, spread evenly over this many standard deviations to either side.
_TRIAL_DRAWS = 500
_TRIAL_DEPTH = 6

type Correlations = Mapping[tuple[str, str], float]
type Adjust = Callable[[Block, Any, Any, Lookup], Any]
"""Gives a block's normals from its coordinates, its numbers and the values of the tiers before it."""


def _unchanged(block: "Block", normals: Any, numbers: Any, values_of: Lookup) -> Any:
    return normals


class PriorSet:
    """The joint prior of a study's parameters. Raises PriorError if the priors cannot hold together.

    Arrays of values have a column for each of `names`; arrays of normals or shares, one for each of `free`. The normals
    are independent whatever the priors. `vectors` holds the model's `Vector`s, whose entries are among the names.
    """

    def __init__(
        self,
        priors: Iterable[Prior],
        correlations: Correlations | None = None,
        vectors: Mapping[str, Any] | None = None,
    ) -> None:
        self._by_name = {prior.name: prior for prior in priors}
        self.names = list(self._by_name)
        self.correlations = dict(correlations or {})
        self.vectors = dict(vectors or {})
        # Each family's priors lie side by side, so that a block is most often one slice.
        free = [prior for family in (*FAMILIES, WALK) for prior in self if prior.distribution == family]
        self.fixed = [prior for prior in self if prior.is_fixed]
        self._column = {name: column for column, name in enumerate(self.names)}
        self._free_column = {prior.name: column for column, prior in enumerate(free)}
        self._free_columns = [self._column[prior.name] for prior in free]
        _check_parents(self._by_name)
        self._tiers = _sort_into_tiers(self._by_name, free)
        self._blocks = [block for tier in self._tiers for block in tier]
        self._copula = Copula(list(self._free_column), self.correlations) if self.correlations else None
        if faults := list({each.figures["formula"]: each for each in self._faults_of_arithmetic()}.values()):
            raise PriorError(*faults)
        if conditional := [prior for prior in free if prior.is_conditional]:
            centres = self.from_normals(np.zeros(len(free)))
            for prior in conditional:
                self._by_name[prior.name] = replace(prior, centre=centres[self._column[prior.name]])
        self.free = [self[prior.name] for prior in free]

    def __iter__(self) -> Iterator[Prior]:
        return iter(self._by_name.values())

    def __getitem__(self, name: str) -> Prior:
        return self._by_name[name]

    def differences(self, other: "PriorSet") -> list[str]:
        """The parameters whose priors or correlations are not the same in both."""
        pairs = {pair for pair, _ in self.correlations.items() ^ other.correlations.items()}
        return [
            name
            for name in self._by_name | other._by_name
            if self._by_name.get(name) != other._by_name.get(name) or any(name in pair for pair in pairs)
        ]

    @property
    def pooled_blocks(self) -> "list[Block]":
        """The blocks with an argument that is a free parameter."""
        return [
            block
            for block in self._blocks
            if any(parent in self._free_column for name in block.names for parent in self[name].hyperparameters)
        ]

    def check_formula(self, formula: Formula, support: Support) -> Notice | None:
        """The fault of a formula that these priors can carry outside `support`, with values that do so."""
        values = {name: self._trial_values[:, self._column[name]] for name in formula.names}
        with np.errstate(all="ignore"):
            results = formula.evaluate(ARRAYS, values.__getitem__)
        floor, ceiling = support
        # Rounding may carry some draws to an end, but not all.
        is_ever_inside = ((floor < results) & (results < ceiling)).any()
        is_outside = ~((floor <= results) & (results <= ceiling) & is_ever_inside)
        is_outside &= np.isfinite(list(values.values())).all(axis=0)
        if not is_outside.any():
            return None
        example = {name: column[is_outside.argmax()] for name, column in values.items()}
        return fault("priors.formula_out_of_range", formula=str(formula), expected=expected_in(support), at=example)

    @cached_property
    def _trial_values(self) -> np.ndarray:
        shape = (_TRIAL_DRAWS, len(self._free_column))
        with np.errstate(all="ignore"):
            return self.from_normals(np.random.default_rng(0).uniform(-_TRIAL_DEPTH, _TRIAL_DEPTH, shape))

    def _faults_of_arithmetic(self) -> Iterator[Notice]:
        for prior in self:
            needs = [(term, argument_support(prior.distribution, keyword)) for keyword, term in prior.arguments]
            if prior.distribution == "loguniform" and prior.arguments:
                (_, low), (_, high) = prior.arguments
                needs.append((combined("-", high, low), (0, np.inf)))
            for term, support in needs:
                if isinstance(term, Formula) and not term.name and (found := self.check_formula(term, support)):
                    yield found.at(subject=prior.name)

    def free_columns(self, names: Sequence[str]) -> slice | np.ndarray:
        """Where these parameters lie in an array of normals."""
        return _index(self._free_column, names)

    def lookup(self, values: np.ndarray) -> Lookup:
        """A function that picks parameters by name from these values."""
        return lambda names: values[..., _index(self._column, names)]

    def graph(
        self, normals: Any, as_data: Callable[[str, np.ndarray], Any], adjust: Adjust = _unchanged
    ) -> tuple[list[str], Any]:
        """Names and symbolic values of all parameters. Numbers pass through `as_data`, to stay out of the graph."""
        normals = self._copula.graph(normals, as_data) if self._copula else normals
        position = {prior.name: at for at, prior in enumerate(self.fixed)}
        estimates = np.array([prior.estimate for prior in self.fixed], dtype=float)
        # Its first entry holds every value of the earlier tiers, and the blocks of this tier follow.
        known: list[Any] = [as_data("fixed_parameters", estimates)] if self.fixed else []
        seen: Counter[str] = Counter()

        def values_of(names: Sequence[str]) -> Any:
            return known[0][_index(position, names)]

        for tier in self._tiers:
            for block in tier:
                family = block.recipe.family
                seen[family] += 1
                label = f"{family}_priors" if seen[family] == 1 else f"{family}_priors_{seen[family]}"
                numbers = as_data(label, block.numbers) if block.numbers.size else None
                z = adjust(block, normals[self.free_columns(block.names)], numbers, values_of)
                known.append(pt.specify_shape(block.from_normals(GRAPHS, z, numbers, values_of), len(block.names)))
                position |= {name: at for at, name in enumerate(block.names, len(position))}
            known = [pt.concatenate(known)]
        return self.names, pt.specify_shape(values_of(self.names), len(self.names))

    def from_normals(self, normals: np.ndarray, adjust: Adjust = _unchanged) -> np.ndarray:
        """The values of all parameters, from the standard normals of the free ones."""

        def quantiles(block: Block, z: np.ndarray, values_of: Lookup) -> np.ndarray:
            return block.from_normals(ARRAYS, adjust(block, z, block.numbers, values_of), block.numbers, values_of)

        return self._fill(self._copula.correlate(normals) if self._copula else normals, quantiles)

    def from_shares(self, shares: np.ndarray) -> np.ndarray:
        """The values whose standard normals have these cumulative shares."""
        if self._copula:
            return self.from_normals(_normals(shares))

        def quantiles(block: Block, shares: np.ndarray, values_of: Lookup) -> np.ndarray:
            # By far the commonest, and this is the inner loop of a hypercube.
            if block.recipe.family == "uniform" and not block.recipe.is_biased:
                low, width = block.numbers
                return low + width * shares
            return block.from_normals(ARRAYS, _normals(shares), block.numbers, values_of)

        return self._fill(shares, quantiles)

    def to_normals(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `from_normals`."""
        scores = self._per_prior(values, _normal_scores)
        return self._copula.decorrelate(scores) if self._copula else scores

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """The log density of each of `free`, given those that it depends on. They add up to the joint log prior."""
        own = self._per_prior(values, lambda distribution, x: distribution.logpdf(x))
        return own + self._copula.log_densities(self._per_prior(values, _normal_scores)) if self._copula else own

    @cached_property
    def intervals(self) -> np.ndarray:
        """Rows of lows and highs, by name: the table's, or the limits or central 95% of a prior given another way."""
        ends = np.array([(prior.low, prior.high) for prior in self], dtype=float)
        for prior in self.free:
            is_given_another_way = prior.arguments or prior.sd or prior.distribution == "halfnormal"
            if is_given_another_way and not prior.is_conditional:
                has_limits = prior.distribution in BY_LIMITS
                ends[self._column[prior.name]] = prior.reach if has_limits else prior.scipy.ppf([0.025, 0.975])
        if columns := [self._column[prior.name] for prior in self.free if prior.is_conditional]:
            values = self.from_normals(np.random.default_rng(0).standard_normal((_INTERVAL_DRAWS, len(self.free))))
            ends[columns] = np.quantile(values[:, columns], [0.025, 0.975], axis=0).T
        return ends.T

    def free_of(self, values: np.ndarray) -> np.ndarray:
        """Values of the free parameters, from those of all."""
        return values[..., self._free_columns]

    def with_fixed(self, free: np.ndarray) -> np.ndarray:
        """Values of all parameters, from those of the free ones."""
        source = np.zeros(len(self.names), dtype=int)
        source[self._free_columns] = np.arange(len(self._free_columns))
        values = free.take(source, axis=-1)
        values[..., [self._column[prior.name] for prior in self.fixed]] = [prior.estimate for prior in self.fixed]
        return values

    def _fill(self, given: np.ndarray, work: Callable[["Block", np.ndarray, Lookup], np.ndarray]) -> np.ndarray:
        """Values of all parameters, from what `work` makes of each block's columns of `given`, in order."""
        free = np.empty(given.shape)

        def values_of(names: Sequence[str]) -> np.ndarray:
            values = free.take([self._free_column.get(name, 0) for name in names], axis=-1)
            fixed = [at for at, name in enumerate(names) if name not in self._free_column]
            values[..., fixed] = [self[names[at]].estimate for at in fixed]
            return values

        for block in self._blocks:
            columns = self.free_columns(block.names)
            free[..., columns] = work(block, given[..., columns], values_of)
        return self.with_fixed(free)

    def _per_prior(self, values: np.ndarray, work: Callable[[Any, np.ndarray], np.ndarray]) -> np.ndarray:
        """For each free parameter, what `work` makes of its distribution in SciPy and its values."""
        values_of = self.lookup(values)
        answers = np.empty((*values.shape[:-1], len(self.free)))
        for block in self._blocks:
            answers[..., self.free_columns(block.names)] = work(block.given(values_of), values_of(block.names))
        return answers


class Block:
    """Priors that share a recipe, and are worked out together.

    `numbers` has a row for each input that is a number, and a column for each of `names`.
    """

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.names = [prior.name for prior in priors]
        self.recipe = priors[0].recipe
        self._inputs: list[Any] = list(zip(*(prior.inputs for prior in priors), strict=True))
        figures = [cells for cells in self._inputs if not isinstance(cells[0], Formula)]
        self.numbers = np.array(figures, dtype=float).reshape(len(figures), len(priors))
        self._previous = [prior.previous for prior in priors]
        # A family's last argument sets its width.
        self.spreads = [str(prior.arguments[-1][1]) if prior.arguments else "" for prior in priors]

    def from_normals(self, xp: Any, z: Any, numbers: Any, values_of: Lookup) -> Any:
        """The values, from their standard normals."""
        inputs = self._resolve(xp, numbers, values_of)
        if self.recipe.family != WALK:
            return self.recipe.from_normal(xp, z, *inputs)
        follows = [at > 0 and previous == self.names[at - 1] for at, previous in enumerate(self._previous)]
        firsts = np.maximum.accumulate(np.where(follows, 0, np.arange(len(follows))))
        origins = values_of([self._previous[first] for first in firsts]) if self._previous[0] else None
        return self.recipe.walk(xp, z, origins, firsts, *inputs)

    def place_and_scale(self, xp: Any, near: Any, numbers: Any, values_of: Lookup) -> tuple[Any, Any]:
        """The line that carries normals about `near` to the values on the family's unbounded scale, or to the steps."""
        inputs = self._resolve(xp, numbers, values_of)
        if self.recipe.family == WALK:
            return np.zeros(len(self.names)), inputs[0]
        ends = [limit if abs(limit) < np.inf else None for limit in FAMILIES[self.recipe.family].reach]
        low, high = (unbounded(xp, self.recipe.from_normal(xp, near + step, *inputs), *ends) for step in (-1, 1))
        return (high + low - near * (high - low)) / 2, (high - low) / 2

    def given(self, values_of: Lookup) -> Any:
        """The priors in SciPy, given the values of those that they depend on."""
        previous = values_of(self._previous) if self._previous[0] else None
        return self.recipe.scipy(*self._resolve(ARRAYS, self.numbers, values_of), previous=previous)

    def _resolve(self, xp: Any, numbers: Any, values_of: Lookup) -> list[Any]:
        """The recipe's inputs, with their formulas worked out."""
        rows = iter(range(len(self.numbers)))
        return [
            evaluate_alike(xp, cells, values_of) if isinstance(cells[0], Formula) else numbers[next(rows)]
            for cells in self._inputs
        ]


def _sort_into_tiers(priors: Mapping[str, Prior], free: Sequence[Prior]) -> list[list[Block]]:
    """The blocks in tiers. Each tier depends only on fixed parameters and on the tiers before it."""
    try:
        order = list(TopologicalSorter({name: prior.parents for name, prior in priors.items()}).static_order())
    except CycleError as error:
        raise PriorError(fault("priors.circle", names=error.args[1][::-1])) from None
    tier: dict[str, int] = {}
    for name in order:
        prior = priors[name]
        earliest = [tier[parent] + 1 for term in prior.inputs for parent in names_of(term)]
        if prior.previous:
            # A walk goes on within one block, as a running sum.
            goes_on = _kind(priors[prior.previous]) == _kind(prior)
            earliest.append(tier[prior.previous] if goes_on else tier[prior.previous] + 1)
        tier[name] = -1 if prior.is_fixed else max(earliest, default=0)
    grouped: dict[int, dict[Any, list[Prior]]] = defaultdict(lambda: defaultdict(list))
    for prior in free:
        grouped[tier[prior.name]][_kind(prior)].append(prior)
    return [[Block(members) for members in grouped[level].values()] for level in sorted(grouped)]


def _kind(prior: Prior) -> Any:
    """What priors must have in common to share a block."""
    if prior.is_fixed:
        return None
    return prior.recipe, tuple(map(outline, prior.inputs)), bool(prior.previous)


def _check_parents(priors: Mapping[str, Prior]) -> None:
    """Raise PriorError for each parameter that is another prior's argument, and can take values that it must not."""
    faults = {}
    for prior in priors.values():
        for keyword, term in prior.arguments:
            if not isinstance(term, Formula) or not (name := term.name):
                continue
            floor, ceiling = argument_support(prior.distribution, keyword)
            low, high = priors[name].reach
            if low < floor or high > ceiling or high == floor or low == ceiling:
                faults[name] = fault(
                    "priors.parent_out_of_range",
                    name=name,
                    keyword=keyword,
                    printed=prior.printed,
                    expected=expected_in((floor, ceiling)),
                    allowed=low if low <= floor else high,
                )
    if faults:
        raise PriorError(*faults.values())


class Copula:
    """Correlations between priors, as a Gaussian copula: the standard normals behind them are mixed first.

    Arrays have a column for each of `free`. Only those at `columns` are mixed, by the Cholesky `factor`.
    """

    def __init__(self, free: Sequence[str], correlations: Correlations) -> None:
        paired = {name for pair in correlations for name in pair}
        self.columns = np.array([column for column, name in enumerate(free) if name in paired])
        position = {free[int(column)]: at for at, column in enumerate(self.columns)}
        matrix = np.eye(len(position))
        for (name, other), correlation in correlations.items():
            matrix[position[name], position[other]] = correlation
            matrix[position[other], position[name]] = correlation
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        if eigenvalues[0] < 1e-10:
            names = [name for name, at in position.items() if abs(eigenvectors[at, 0]) > 1e-6]
            raise PriorError(fault("priors.impossible_correlations", names=names))
        self.factor = np.linalg.cholesky(matrix)

    def correlate(self, normals: np.ndarray) -> np.ndarray:
        mixed = normals.copy()
        mixed[..., self.columns] = normals[..., self.columns] @ self.factor.T
        return mixed

    def graph(self, normals: Any, as_data: Callable[[str, np.ndarray], Any]) -> Any:
        """As `correlate`, for a tensor."""
        # Only the weights that are not 0, so that many separate pairs cost no more than their number.
        most_weights = np.count_nonzero(self.factor, axis=1).max()
        used = np.argsort(self.factor == 0, axis=1, kind="stable")[:, :most_weights]
        weights = as_data("prior_correlations", np.take_along_axis(self.factor, used, axis=1))
        return normals[self.columns].set((normals[self.columns[used]] * weights).sum(axis=1))

    def decorrelate(self, mixed: np.ndarray) -> np.ndarray:
        normals = mixed.copy()
        inverse = linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)
        normals[..., self.columns] = mixed[..., self.columns] @ inverse.T
        return normals

    def log_densities(self, mixed: np.ndarray) -> np.ndarray:
        """What each prior's own log density gains from the correlations with those before it."""
        gains = (mixed**2 - self.decorrelate(mixed) ** 2) / 2
        gains[..., self.columns] -= np.log(np.diag(self.factor))
        return gains


def _index(position: Mapping[str, int], names: Sequence[str]) -> slice | np.ndarray:
    """The positions of these names, as a slice if they lie side by side."""
    found = np.array([position[name] for name in names])
    return slice(int(found[0]), int(found[-1]) + 1) if (np.diff(found) == 1).all() else found


def _normals(shares: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(shares, 1e-16, 1 - 1e-16))


def _normal_scores(distribution: Any, values: np.ndarray) -> np.ndarray:
    """The standard normals at the same quantiles as these values."""
    below = distribution.cdf(values)
    above = distribution.sf(values)
    # A value that has rounded to a limit has no tail left, and is put where that rounding begins.
    tail = np.minimum(below, above)
    depth = np.minimum(-special.ndtri(np.where(tail == 0, 1e-16, tail)), FARTHEST)
    return np.where(below < above, -depth, depth)
