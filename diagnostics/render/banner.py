from typing import Any

from ..stored.record import RunRecord
from . import page
from .page import Banner, run_banner  # noqa: F401  # FORWARD


def clouds_agree(info: Any) -> str:  # TEMPORARY: use page.populations_agree(run.record)
    return page.populations_agree(RunRecord.from_json(info) if isinstance(info, dict) else info)
