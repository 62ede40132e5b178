from typing import Any

from ...core.wording import sentences
from ..comparing import verdict
from ..stored.names import Names


def input_differences(runs: Any) -> list[str]:  # TEMPORARY: use comparing.verdict
    return sentences(verdict.input_differences(runs), Names.of(*runs.values()))


def verdict_sentences(runs: Any, *tables: Any, same_inputs: bool) -> list[str]:  # TEMPORARY: use comparing.verdict
    notices = verdict.comparison_verdict(runs, *tables, same_inputs=same_inputs)
    return sentences(notices[: 1 - len(runs)], Names.of(*runs.values()))
