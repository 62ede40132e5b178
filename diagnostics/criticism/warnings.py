"""What the first screen and the terminal both warn of. None of it changes a run's verdict."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...core.names import plain_name
from ...core.notices import Notice, note, warning
from ..sampling.psis import pareto_k_limit
from ..stored.meanings import result_notes
from ..stored.posterior import Posterior, is_assumed
from ..stored.record import Criticism, Mode, PriorConflict, ResidualPattern, RunRecord
from ..stored.stored_run import StoredRun
from .goodness_of_fit import POOR_FIT, misses_beyond_chance
from .leave_one_out import stored_refits
from .official import official_warnings

_MOST_MODES = 4
_MOST_PRIORS = 3


def run_warnings(run: StoredRun) -> list[Notice]:
    """What a reader must look at, the gravest first: doubts about the inputs, modes, the fit, priors and misses."""
    record = run.record
    notices = [notice for notice in (*record.notes, *result_notes(run)) if notice.severity != "note"]
    notices += official_warnings(run)
    notices += _mode_warnings(record)
    # Another model's estimate is never called a survey.
    noun = "target" if record.official and record.official.is_fitted else "survey"
    if criticism := record.criticism:
        if is_poor_fit(record):
            notices.append(
                warning("criticism.poor_fit", test=chi_square_test(criticism, record.fit_p_value), noun=noun)
            )
        notices += _pattern_warnings(criticism.patterns, record.labels, noun)
        notices += _conflict_warnings(criticism.prior_conflicts)
    if missed := list(misses_beyond_chance(run.targets)["target"]):
        notices.append(warning("criticism.missed_targets", targets=missed, noun=noun))
    if unreachable := list(run.targets.loc[~run.targets["reachable"].astype(bool), "target"]):
        notices.append(warning("criticism.unreachable_targets", targets=unreachable))
    return notices


def routine_notes(run: StoredRun) -> list[Notice]:
    """The run's notes that are no warnings: how its inputs were read, and what was assumed."""
    return [notice for notice in run.record.notes if notice.severity == "note"]


def _mode_warnings(record: RunRecord) -> Iterator[Notice]:
    modes = modes_with_mass(record)
    if len(modes) > 1:
        shown = [
            note("criticism.mode", weight=mode.weight, effective=record.ess_min or 1, place=mode_place(mode))
            for mode in modes[:_MOST_MODES]
        ]
        yield warning("criticism.modes", count=len(modes), modes=shown)


def modes_with_mass(record: RunRecord) -> list[Mode]:
    """The modes with a share of the draws and, in a run that failed, those whose share is unknown."""
    return [mode for mode in record.modes if mode.weight or (mode.weight is None and not record.converged)]


def mode_place(mode: Mode) -> Notice | None:
    """A clause with the parameters that tell a mode from the others, if any do."""
    parameters = [note("criticism.mode_parameter", name=name, value=value) for name, value in mode.parameters.items()]
    return note("criticism.mode_place", parameters=parameters) if parameters else None


def is_poor_fit(record: RunRecord) -> bool:
    """Whether the surveys, taken together, lie further from the model than their errors explain."""
    return record.fit_p_value is not None and record.fit_p_value < POOR_FIT


def chi_square_test(criticism: Criticism, p_value: float | None) -> Notice:
    """A clause with the test of the fit as a whole."""
    return note(
        "criticism.chi_square",
        chi_square=criticism.chi_square,
        degrees_of_freedom=criticism.degrees_of_freedom,
        p_value=p_value,
    )


def _pattern_warnings(patterns: Sequence[ResidualPattern], labels: Mapping[str, str], noun: str) -> Iterator[Notice]:
    """One warning for each shape and sign."""
    for shape, sign in dict.fromkeys((each.shape, each.sign) for each in patterns):
        alike = [each for each in patterns if (each.shape, each.sign) == (shape, sign)]
        single = [each for each in alike if each.measure and each.group]
        series = [
            note(
                "criticism.series",
                measure=each.measure,
                group=each.group,
                measure_label=plain_name(each.measure, labels),
                group_label=plain_name(each.group, labels),
            )
            for each in alike
            # A whole measure or group is named only if none of its own series is.
            if each in single or not any(one.measure == each.measure or one.group == each.group for one in single)
        ]
        yield warning("criticism.residual_pattern", shape=shape, sign=sign, series=series, noun=noun)


def _conflict_warnings(conflicts: Sequence[PriorConflict]) -> Iterator[Notice]:
    for each in conflicts[:_MOST_PRIORS]:
        yield warning("criticism.prior_conflict", parameter=each.parameter, side=each.side, targets=each.targets)
    if others := [each.parameter for each in conflicts[_MOST_PRIORS:]]:
        yield warning("criticism.more_prior_conflicts", parameters=others)


def assumptions(run: StoredRun) -> Iterator[Notice]:
    """Notes of the targets and the parameters whose own rows say that they were assumed."""
    fitted = [row for row in run.targets.to_dict("records") if row["weight"] > 0]
    if targets := [row["target"] for row in fitted if _is_stand_in(row)]:
        yield note("criticism.assumed_targets", targets=targets, fitted=len(fitted))
    if parameters := [row["name"] for row in run.parameters.to_dict("records") if is_assumed(row)]:
        yield note("criticism.assumed_parameters", parameters=parameters, count=len(run.parameters))


def _is_stand_in(target: Mapping[Any, Any]) -> bool:
    """Whether the user's source or note says that a target is no survey of its own quantity."""
    return bool(
        re.search(r"\bstand(s|ing)?[- ]in\b", f"{target['source']} {target['note']}", re.IGNORECASE)
        or re.search(r"\bassum(ed|ption)", target["source"], re.IGNORECASE)
        or target["note"].lower().startswith("assumed")
    )


def influence_warnings(posterior: Posterior, influence: pd.DataFrame) -> Iterator[Notice]:
    """A warning of the targets in a `leave_one_out` table whose figures are withheld, if there are any."""
    withheld = list(influence.loc[~(influence["reliable"] | influence["refitted"]), "target"])
    if not withheld:
        return
    failed = stored_refits(posterior, converged=False)
    yield warning(
        "criticism.influential_targets",
        targets=withheld,
        highest_k=pareto_k_limit(len(posterior.values)),
        failed_refits=list(failed),
        reason=next((reason for refit in failed.values() for reason in refit.failures), None),
    )


def bound_warnings(posterior: Posterior, learning: pd.DataFrame) -> Iterator[Notice]:
    """A warning for each parameter in a `learning_table` whose draws pile up at an end of its prior."""
    for position, row in zip(learning.index.tolist(), learning.to_dict("records"), strict=True):
        prior = posterior.priors[position]
        side = row["pressed"]
        # One district of many is bound to lie in the tail of the prior that they share.
        if not side or prior["is_pooled"]:
            continue
        if row["bounded"]:
            yield warning("criticism.at_prior_limit", parameter=row["name"], side=side, limit=prior[f"prior_{side}"])
        else:
            yield warning("criticism.in_prior_tail", parameter=row["name"], side=side)
