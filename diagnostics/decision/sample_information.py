"""What a survey is expected to teach, from results of it that were simulated for each draw.

What to expect of a quantity once the result is known is its regression on that result (Strong, Oakley, Brennan and
Breeze 2015, Medical Decision Making 35:570). A regression also fits noise, so each block of draws is judged by a
regression on the other blocks. Errors are from leaving out one block at a time, and so allow for autocorrelation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .choice import Stake
from .information import columns_defined_alike

BLOCKS = 24

# Results are gathered into bins, whose totals by block are all that the regressions need.
_EDGES = special.ndtr(np.linspace(-3.6, 3.6, 145))
_KNOTS = (3, 7, 15, 31)


class Estimates(NamedTuple):
    """Figures with their Monte Carlo errors."""

    value: np.ndarray
    error: np.ndarray


class _Regression(NamedTuple):
    """A ridge regression on the result. `terms` are by bin, and the normal equations (`gram`, `cross`) by block."""

    terms: np.ndarray
    gram: np.ndarray
    cross: np.ndarray
    ridge: np.ndarray

    def without(self, gram: np.ndarray | float, cross: np.ndarray | float) -> np.ndarray:
        """The coefficients, with these parts of the equations left out."""
        return np.linalg.solve(self.gram.sum(axis=0) + self.ridge - gram, self.cross.sum(axis=0) - cross)

    def held_out(self) -> np.ndarray:
        """Each column's sum of squares that is explained, where no block helps to explain itself."""
        return _explained(self.without(self.gram, self.cross), self.gram, self.cross).sum(axis=0)


def _explained(coefficients: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    return (coefficients * (2 * cross - gram @ coefficients)).sum(axis=-2)


def _jackknife(left_out: np.ndarray) -> np.ndarray:
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


class SimulatedSurvey:
    """A survey that might be run, known by its simulated results.

    `results` has a column for each draw, in chain order, and any number of rows. NaN leaves a draw out.
    """

    def __init__(self, results: np.ndarray, blocks: int = BLOCKS) -> None:
        self._is_known = np.isfinite(results).all(axis=0)
        self._blocks = blocks
        draw = np.tile(np.flatnonzero(self._is_known), len(results))
        found = results[:, self._is_known].ravel()
        found = (found - found.mean()) / (found.std() or 1)
        edges = np.unique(np.sort(found)[(_EDGES * len(found)).astype(int)])
        bins = np.searchsorted(edges[edges < found.max()], found)
        counts = np.bincount(bins)
        self._centres = np.bincount(bins, found) / counts
        self._scores = special.ndtri((counts.cumsum() - counts / 2) / len(found))
        self._lost_in_bins = float(np.mean((found - self._centres[bins]) ** 2))
        cell = draw * blocks // results.shape[1] * len(counts) + bins
        shape = blocks * len(counts), results.shape[1]
        self._gather = sparse.csr_array((np.full(len(found), 1 / len(results)), (cell, draw)), shape)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """The sums of `values` by block, bin and column."""
        return np.asarray(self._gather @ values).reshape(self._blocks, len(self._centres), -1)

    def _regressions(self, counts: np.ndarray, totals: np.ndarray) -> list[_Regression]:
        """The candidates, stiffest first: a line in the result, one in its normal score, and both with more knots."""
        lines = np.c_[self._centres, self._scores]
        choices = [lines[:, :1], lines[:, 1:]]
        for knots in (np.linspace(-2.8, 2.8, count + 2)[1:-1] for count in _KNOTS if count < len(lines)):
            hats = np.maximum(1 - np.abs(self._scores[:, None] - knots) / (knots[1] - knots[0]), 0)
            choices.append(np.c_[lines, hats])
        regressions = []
        for choice in choices:
            terms = choice - np.average(choice, axis=0, weights=counts.sum(axis=0)[:, 0])
            # Half a draw at 0 keeps a knot that has next to none under it from running wild.
            ridge = np.diag(np.where(np.arange(terms.shape[1]) < 2, 1e-6, 0.5))
            regressions.append(_Regression(terms, terms.T @ (counts * terms), terms.T @ totals, ridge))
        return regressions

    def variance_removed(self, outcomes: np.ndarray) -> Estimates:
        """The expected share of each column's variance, among the draws in which it is defined.

        A fit to all the draws errs upwards by as much as one that is held out errs downwards, so this is their mean.
        """
        found = Estimates(*np.full((2, outcomes.shape[1]), np.nan))
        for rows, columns in columns_defined_alike(np.isfinite(outcomes) & self._is_known[:, None]):
            values = outcomes[:, columns]
            known = values[rows]
            centred = np.where(rows[:, None], values - known.mean(axis=0), 0)
            varies = np.ptp(known, axis=0) > 1e-12 * np.abs(known).max(axis=0)
            found.value[columns], found.error[columns] = self._shares(rows[:, None] * 1.0, centred * varies)
        return found

    def _shares(self, counted: np.ndarray, centred: np.ndarray) -> Estimates:
        squares = self._totals(centred**2).sum(axis=1)
        whole = np.maximum(squares.sum(axis=0), 1e-300)
        others = np.maximum(squares.sum(axis=0) - squares, 1e-300)
        options = []
        for each in self._regressions(self._totals(counted), self._totals(centred)):
            gram = each.gram.sum(axis=0)
            cross = each.cross.sum(axis=0)
            held_out = each.held_out() / whole
            fitted = _explained(each.without(0, 0), gram, cross) / whole
            left_out = _explained(each.without(each.gram, each.cross), gram - each.gram, cross - each.cross) / others
            # Where the survey teaches nothing, the jackknife can miss what the gap between the two shows.
            error = np.hypot(_jackknife(left_out), (fitted - held_out) / 2)
            options.append([held_out, (fitted + held_out) / 2, error])
        options = np.array(options)
        best = options[:, 0].argmax(axis=0)
        _, share, error = options[best, :, np.arange(len(whole))].T
        return Estimates(np.maximum(share, 0), np.hypot(error, share * self._lost_in_bins))

    def value(self, stake: Stake, benefit: np.ndarray, defined: np.ndarray) -> tuple[float, float]:
        """EVSI and its error: the mean gain from choosing by the result. `benefit` has a row for each `defined` draw.

        Each draw's gain is that of a choice that it had no part in. So the value cannot pass that of perfect
        information, and for a useless survey it falls on either side of 0.
        """
        counted = 1.0 * (defined & self._is_known)[:, None]
        centred = np.zeros((len(defined), benefit.shape[1]))
        mean = benefit[self._is_known[defined]].mean(axis=0)
        centred[defined] = benefit - mean
        counts = self._totals(counted)
        totals = self._totals(centred)
        best = max(self._regressions(counts, totals), key=lambda each: each.held_out().sum())
        totals = totals + counts * mean
        size = counts.sum(axis=(1, 2))

        def gains(today: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
            """Each block's gain from choosing by the result."""
            change = stake.taken(today + best.terms @ coefficients) - stake.taken(today)
            return (change * totals).sum(axis=(1, 2))

        left_out = []
        for block in range(self._blocks):
            rest = size.sum() - size[block]
            is_other = np.arange(self._blocks) != block
            today = totals[is_other].sum(axis=(0, 1)) / rest
            gram, cross = (each * is_other[:, None, None] + each[block] for each in (best.gram, best.cross))
            left_out.append(gains(today, best.without(gram, cross))[is_other].sum() / rest)
        value = gains(mean, best.without(best.gram, best.cross)).sum() / size.sum()
        return float(value), float(_jackknife(np.array(left_out)))
