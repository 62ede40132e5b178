"""How the model meets its targets: by age, one by one, as a whole, and with each left out."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.digits import quantile_errors, share_error
from ....core.names import capital, plain_name, time_in_words
from ....core.words import (
    counted,
    estimate,
    is_given,
    listed,
    number,
    rounded,
    share_accepted,
    shown_unit,
    supported,
    with_error,
)
from ...criticism.goodness_of_fit import predictive_table
from ...criticism.leave_one_out import leave_one_out, leave_one_term_out, stored_refits
from ...criticism.warnings import chi_square_test, influence_warnings, is_poor_fit
from ...render.blocks import Block, Cell, Figure, Table, Text
from ...render.panels import BLUE, GREY, INK, LegendEntry, Panel, draw_band
from ...render.strips import Strip, interval_strip, span_of
from ...stored.age_bands import Rows, age_profiles
from ...stored.summary import as_judged, missed_targets
from .results import survey_legend, surveys_by_style
from .view import RunView, joined, summary_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Row = dict[Any, Any]

_SURPRISING = 0.05
# The share of its degrees of freedom that is left to a model which could match anything, or a little more.
_FLEXIBLE = 0.25
_MOST_TERMS = 10


def by_age(view: RunView) -> Iterator[Block]:
    """A figure for each measure that surveys give by age, with a panel for each survey and sex."""
    profiles = list(age_profiles(view.surveys))
    for measure in dict.fromkeys(rows[0]["measure"] for rows in profiles):
        chosen = [rows for rows in profiles if rows[0]["measure"] == measure]
        every = [row for rows in chosen for row in rows]
        factor, unit = shown_unit(every[0]["unit"])
        top = factor * np.nanmax([(row["high"], row["fit_high"]) for row in every])
        ages = [row["age"] for row in every]
        panels = []
        for rows in chosen:
            fits = [
                f"{view.plain(row['group'])}, model {view.estimate(summary_in(row, 'fit_'), factor)}" for row in rows
            ]
            draw = partial(_draw_ages, rows, factor, (min(ages), max(ages)), top)
            panels.append(Panel(survey_title(rows), draw, "Age", capital(unit), "; ".join(fits)))
        is_shared = any(is_given(row.get("shared_sd")) for row in every)
        caption = "The model's line includes the error that all rows of one survey share." if is_shared else ""
        title = f"{view.plain(measure)} by age, in each survey"
        yield Figure(f"by_age_{measure}", title, panels, caption, survey_legend(every), shown=16)


def survey_title(rows: Rows) -> str:
    """The people and the date of one profile by age, and its survey's name if that says more."""
    first = rows[0]
    # A model's label for these people may hold ages of its own.
    people = capital(plain_name(first["people"], {}))
    time = next((first[key] for key in ("date", "year") if is_given(first.get(key))), "")
    title = joined(", ", people, time_in_words(time, "year"))
    is_named = is_given(first.get("survey")) and first["survey"] != first["year"]
    return f"{title} ({first['survey']})" if is_named else title


def _draw_ages(rows: Rows, factor: float, ages: Sequence[float], top: float, axes: "Axes") -> None:
    x = np.array([row["age"] for row in rows])
    median, low, high = factor * np.array([summary_in(row, "fit_") for row in rows]).T
    draw_band(axes, x, low, high, BLUE)
    axes.plot(x, median, color=BLUE)
    for surveys, colour, face in surveys_by_style(rows):
        x = [row["age"] for row in surveys]
        middle, low, high = factor * np.array([_survey_figures(row) for row in surveys]).T
        axes.vlines(x, low, high, color=colour, linewidth=1)
        axes.plot(x, middle, "o", color=colour, markerfacecolor=face, markersize=3.5)
    axes.update_datalim([(ages[0], 0), (ages[1], top)])  # Panels share their scales, so that they can be compared.
    axes.autoscale_view()
    axes.set_ylim(bottom=0)


def targets_table(view: RunView) -> Iterator[Block]:
    """Each survey beside the model's value for it."""
    targets = view.run.targets
    if targets.empty:
        return
    missed = set(missed_targets(targets)["target"])
    samples = view.run.record.samples or np.inf
    given = view.target_noun
    rows = []
    for row, high_as_read in zip(as_judged(targets).to_dict("records"), targets["high"], strict=True):
        factor, _ = shown_unit(row["unit"])
        fit = summary_in(row, "fit_")
        is_missed = row["target"] in missed
        survey = estimate(row["estimate"], row["low"], row["high"], factor)
        rows.append(
            {
                "Target": _target_cell(view, row),
                capital(given): Cell(survey, _how_fitted(row, high_as_read, samples)),
                "Model": Cell(view.estimate(fit, factor), f"misses the {given}" if is_missed else "", is_missed),
                f"Prior, {given} and posterior": _survey_strip(view, row, summary_in(row, "prior_"), fit),
                "Source": Cell("", joined(". ", row["place"], row["source"], row["note"])),
            }
        )
    legend = [
        LegendEntry("Model, before fitting", GREY, "dot"),
        LegendEntry(capital(given), INK, "dot"),
        LegendEntry("Model, fitted", BLUE, "dot"),
    ]
    caption = "The model's value for each target, as a median with its 95% interval. Each row has its own axis."
    yield Table("targets", "Each target", rows, targets, caption, legend, unfolded=20)


def _how_fitted(row: Row, high_as_read: float, samples: float) -> str:
    if is_given(reason := row.get("left_out_because")):
        return f"left out: {reason}"
    if not row["weight"]:
        return "shown, not fitted"
    remarks = ["a window"] if row["likelihood"] == "window" else []
    if np.isfinite(row.get("acceptance", np.nan)):
        remarks.append(f"accepts {share_accepted(row['acceptance'], samples)} of samples")
    if np.isfinite(row["high"]) and not np.isclose(row["high"], high_as_read, rtol=1e-9, atol=0):
        remarks.append("at the fitted dispersion" if is_given(row.get("dispersion")) else "with its whole error")
    if row.get("official"):
        remarks.append("shares an error with its other years")
    elif is_given(row.get("shared_sd")):
        remarks.append("shares an error with its survey")
    if row["weight"] != 1:
        remarks.append(f"weight {number(row['weight'])}")
    if np.isfinite(row["level"]) and row["level"] != 0.95:
        remarks.append(f"{number(100 * row['level'])}% interval")
    return ", ".join(remarks)


def windows_note(view: RunView) -> Iterator[Block]:
    """Why windows are in none of the checks that follow."""
    targets = view.run.targets
    windows = [view.words.quantity("target", name) for name in targets.loc[targets["likelihood"] == "window", "target"]]
    if not windows:
        return
    if view.has("observed_data") or view.extra_terms.size:
        opening = f"The checks below leave out {listed(windows)}"
    else:
        opening = "There are no predictive checks and no leave-one-out"
    yield Text(
        f"{opening}: a window only accepts or rejects a draw. It has no distribution to simulate surveys from, and no "
        "likelihood to take out again.",
        "note",
    )


def whole_fit(view: RunView) -> Iterator[Block]:
    """The test of the fit as a whole, and the faults that were looked for and not found."""
    record = view.run.record
    if not (criticism := record.criticism):
        return
    is_poor = is_poor_fit(record)
    test = view.say(chi_square_test(criticism, record.fit_p_value))
    distance = "further" if is_poor else "no further"
    sentences = [f"The {view.target_noun}s lie {distance} from the model than their errors explain: {test}."]
    surveys = view.array("observed_data", "estimate").size
    if criticism.degrees_of_freedom < 1 + _FLEXIBLE * surveys and not is_poor:
        sentences.append("The model could have matched a wide range of figures, so this test has little power.")
    if not criticism.patterns:
        sentences.append("We found no residuals that run with time or group.")
    if not criticism.prior_conflicts:
        sentences.append("We found no prior in conflict.")
    yield Text("The fit as a whole", "heading")
    yield Text(" ".join(sentences), "warning" if is_poor else "plain")


def predictive_checks(view: RunView) -> Iterator[Block]:
    """Shows `predictive_table`."""
    if not view.has("posterior_predictive"):
        return
    table = predictive_table(view)
    targets = _targets_by_name(view)
    rows = [_predictive_row(view, check, targets[check["target"]]) for check in table.to_dict("records")]
    inside = int(np.count_nonzero(table["posterior_tail_probability"] >= _SURPRISING))
    given = view.target_noun
    caption = (
        f"{capital(given)}s simulated from the model, with their sampling error. The 95% interval after fitting holds "
        f"{inside} of {counted(len(table), f'real {given}')}. A tail probability is the chance of a {given} as far out "
        "as the real one, on either side."
    )
    legend = [
        LegendEntry("Prior predictive", GREY, "dot"),
        LegendEntry(capital(given), INK, "dot"),
        LegendEntry("Posterior predictive", BLUE, "dot"),
    ]
    data = table.assign(unit=[targets[name]["unit"] for name in table["target"]])
    yield Table("predictive_checks", f"Could the model have produced these {given}s?", rows, data, caption, legend)


def _predictive_row(view: RunView, check: Row, target: Row) -> dict[str, str | Cell | Strip]:
    factor, _ = shown_unit(target["unit"])
    prior = summary_in(check, "prior_")
    posterior = summary_in(check, "posterior_")
    return {
        "Target": _target_cell(view, target),
        capital(view.target_noun): rounded(factor * check["estimate"]),
        "Simulated after fitting": view.estimate(posterior, factor),
        f"Simulated {view.target_noun}s": _survey_strip(
            view, target | {"low": np.nan, "high": np.nan}, prior, posterior
        ),
        "Tail probability, prior": _tail_cell(check["prior_tail_probability"], len(view.prior)),
        "Tail probability, posterior": _tail_cell(check["posterior_tail_probability"], view.effective),
    }


def influence(view: RunView) -> Iterator[Block]:
    """Shows `leave_one_out`, with the target that moves a result most first."""
    if not view.has("observed_data"):
        return
    table = leave_one_out(view).sort_values("shift", key=np.abs, ascending=False, kind="stable")
    targets = _targets_by_name(view)
    rows = [
        (_refitted_row if row["refitted"] else _reweighted_row)(view, row, targets[row["target"]])
        for row in table.to_dict("records")
    ]
    refits = ", or by fitting again where that is unreliable" if any(table["refitted"]) else ""
    caption = (
        f"The fit with each target left out in turn, by Pareto-smoothed importance sampling{refits}. "
        "Moves are shares of the result's 95% interval, or points of a chance."
    )
    data = view.with_headline_names(table, view.reweighted)
    data["unit"] = [targets[name]["unit"] for name in table["target"]]
    yield Table("leave_one_out", "Each target's influence", rows, data, caption)
    yield from map(view.paragraph, influence_warnings(view, table))


def extra_terms(view: RunView) -> Iterator[Block]:
    """Shows `leave_one_term_out`, with the term that has most influence first."""
    count = view.extra_terms.shape[1]
    if not count:
        return
    yield Text("The model's own likelihood", "heading")
    opening = "The model holds data of its own, which cannot be simulated, and so have no predictive checks."
    if count == 1:
        yield Text(f"{opening} Their likelihood is a single term, so no part of it can be left out.")
        return
    table = leave_one_term_out(view)
    if unreliable := int(np.count_nonzero(~table["reliable"])):
        yield Text(
            f"{opening} Of their {count:,} terms, {unreliable:,} had too much influence to be left out by reweighting, "
            "so there is no total of their log predictive densities."
        )
    else:
        elpd = with_error(table["elpd"].to_numpy().sum(), np.sqrt(count) * table["elpd"].to_numpy().std())
        yield Text(
            f"{opening} With each of their {count:,} terms left out in turn, the log predictive density (elpd) totals "
            f"{elpd} (standard error). Between models of the same data, the higher predicts better."
        )
    rows = [
        {
            "Term": str(row["term"]),
            "Pareto k": _pareto_k(row) if row["reliable"] else Cell(_pareto_k(row), "unreliable", True),
            "Log predictive density": f"{row['elpd']:.1f}" if row["reliable"] else "",
        }
        for row in table.nlargest(_MOST_TERMS, "pareto_k").to_dict("records")
    ]
    caption = "By Pareto-smoothed importance sampling. Terms count from 1, in the model's order. The workbook has all."
    yield Table("leave_one_term_out", "The terms with most influence", rows, table, caption)


def _reweighted_row(view: RunView, row: Row, target: Row) -> dict[str, str | Cell]:
    cells: dict[str, str | Cell] = {
        "Target": _target_cell(view, target),
        "Pareto k": _pareto_k(row) if row["reliable"] else Cell(_pareto_k(row), "unreliable", True),
        "Model without it": "",
        "Tail probability": "",
        "Main result that moves most": "",
    }
    if row["reliable"]:
        factor, _ = shown_unit(target["unit"])
        fit = factor * summary_in(target, "fit_")
        without = view.supported(factor * row["median_without"], fit)
        cells["Model without it"] = Cell(without, f"{view.supported(fit[0], fit)} with it")
        cells["Tail probability"] = _tail_cell(row["tail_probability"], view.effective / 4)
    if np.isfinite(row["shift"]):
        headline = view.reweighted[int(row["headline"])]
        before = view.supported(headline.centre, headline.summary)
        after = view.supported(row["headline_without"], headline.summary)
        move = f"From {before} to {after}, a move of {view.percent(abs(row['shift']))}"
        cells["Main result that moves most"] = Cell(move, view.headline_name(headline))
    return cells


def _refitted_row(view: RunView, row: Row, target: Row) -> dict[str, str | Cell]:
    factor, _ = shown_unit(target["unit"])
    effective = stored_refits(view)[row["target"]].ess_min or 1
    without = estimate(row["median_without"], row["low_without"], row["high_without"], factor, effective)
    fit = view.estimate(summary_in(target, "fit_"), factor)
    return {
        "Target": _target_cell(view, target),
        "Pareto k": Cell(_pareto_k(row), "fitted again"),
        "Model without it": Cell(without, f"{fit} with it"),
        "Tail probability": _tail_cell(row["tail_probability"], effective),
        "Main result that moves most": _refitted_move(view, row, effective) if np.isfinite(row["shift"]) else "",
    }


def _refitted_move(view: RunView, row: Row, effective: float) -> Cell:
    headline = view.reweighted[int(row["headline"])]
    centre, low, high = (row[f"headline_{end}without"] for end in ("", "low_", "high_"))
    if headline.chance:
        error = 100 * share_error(centre / 100, effective)
    else:
        error = quantile_errors(centre, low, high, effective)[0]
    size = supported(100 * abs(row["shift"]), 100 * error / headline.scale, 2)
    after = estimate(centre, low, high, effective=effective)
    return Cell(f"From {view.estimate(headline.summary)} to {after}, a move of {size}%", view.headline_name(headline))


def _pareto_k(row: Row) -> str:
    return f"{row['pareto_k']:.2f}" if np.isfinite(row["pareto_k"]) else "undefined"


def _targets_by_name(view: RunView) -> dict[str, Row]:
    return {row["target"]: row for row in view.run.targets.to_dict("records")}


def _target_cell(view: RunView, row: Row) -> Cell:
    _, unit = shown_unit(row["unit"])
    kind = "a model's estimate" if row.get("modelled") else ""
    return Cell(view.words.target(row["target"]), joined("; ", unit, kind))


def _survey_figures(row: Row) -> np.ndarray:
    return np.array([row["estimate"], row["low"], row["high"]], dtype=float)


def _survey_strip(view: RunView, row: Row, prior: np.ndarray, posterior: np.ndarray) -> Strip:
    """The survey between the prior and the posterior. A prior far wider than both is cut off."""
    factor, _ = shown_unit(row["unit"])
    survey = factor * _survey_figures(row)
    prior = factor * prior
    posterior = factor * posterior
    low, high = span_of([*survey, *posterior])
    reach = 3 * (high - low)
    span = span_of([low, high, *np.clip(prior, low - reach, high + reach)])
    alt = f"Prior {view.estimate(prior)}, {view.target_noun} {estimate(*survey)}, posterior {view.estimate(posterior)}"
    return interval_strip([(prior, GREY), (survey, INK), (posterior, BLUE)], alt, span)


def _tail_cell(probability: float, draws: float) -> Cell:
    """A tail probability, in the digits that so many draws support."""
    error = 2 * share_error(probability / 2, draws)
    places = 1 if error > 0.01 and probability >= 0.1 else 2
    text = "under 0.01" if probability < 0.01 else f"{probability:.{places}f}"
    is_surprising = probability < _SURPRISING
    return Cell(text, "surprising" if is_surprising else "", is_surprising)
