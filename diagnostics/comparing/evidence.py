from typing import Any

from ...core.notices import note
from ..stored.record import RunRecord
from . import verdict
from .verdict import bayes_factors  # noqa: F401  # FORWARD


def evidence_in_words(info: Any) -> str:  # TEMPORARY: use verdict.evidence_in_words(run.record)
    return verdict.evidence_in_words(RunRecord.from_json(info) if isinstance(info, dict) else info)


def bayes_factor_in_words(found: Any) -> str:  # TEMPORARY: verdict.comparison_verdict includes it
    if reason := found["why_not"]:
        return str(note("comparison.no_bayes_factor", reference=found["against"], run=found["run"], reason=reason))
    return str(verdict._favoured(found["against"], found["run"], found["log_bayes_factor"], found["error"]))
