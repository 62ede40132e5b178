"""Fits by our code and by the release's, on the same targets. As a script, it is one such fit."""

import json
import shutil
import sys
from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from _released import released
from _stopwatch import GOAL, calls_of, count_processor_time, gradients_of, seconds_drawing
from _timing import ONE_CORE, caches_in, whole_process


@dataclass(frozen=True)
class Fit:
    """Processor seconds: by phase, `drawing` the draws that were kept, solving `scenarios`, and in the `whole`."""

    run: str
    phases: dict[str, float]
    drawing: float
    gradients: dict[str, int]
    scenarios: float
    effective: float
    is_trusted: bool
    whole: float = 0.0

    @property
    def to_goal(self) -> float:
        """Warm, to 1,000 effective draws. The search, tuning and failed attempts are paid once."""
        return self.phases.get("search", 0) + self.phases["sample"] + self.drawing * (GOAL / self.effective - 1)


def fit_by(code: str, study: str, folder: Path, cold: bool = False, **options: Any) -> Fit:
    """`code` is `ours` or `released`."""
    out, environment = folder / f"{study}-{code}", dict(ONE_CORE)
    if cold:
        shutil.rmtree(cache := folder / f"cache-{out.name}", ignore_errors=True)
        environment |= caches_in(cache)
    if code == "released":
        environment, study = environment | released(), str(_with_our_targets(study, folder))
    process = whole_process(__file__, code, study, out, json.dumps(options), environment=environment)
    return Fit(**json.loads(process.output) | {"whole": process.processor})


def agreement(ours: Fit, release: Fit) -> str:
    from prepcal.calibrate import compare

    table = compare([release.run, ours.run], f"{ours.run}-compared", force=True).table
    differing = table.loc[table["differs"].fillna(False).astype(bool), "name"].unique()
    verdict = f"DIFFER in {', '.join(differing)}" if len(differing) else "agree"
    return f"{verdict}, on {ours.effective:,.0f} effective draws of ours and {release.effective:,.0f} of the release's"


def _with_our_targets(study: str, folder: Path) -> Path:
    """The release's study and settings. Some of its targets have been corrected since, which moves the posterior."""
    pattern = f"models/*/studies/{study}"
    (theirs,), (ours,) = (
        Path(released()["PYTHONPATH"], "prepcal").glob(pattern),
        Path(__file__).parents[1].glob(pattern),
    )
    copy = Path(shutil.copytree(theirs, folder / "released-studies" / study, dirs_exist_ok=True))
    shutil.copy(ours / "targets.csv", copy)
    return copy


def _fit(code: str, study: str, out: str, options: str) -> Fit:
    from prepcal.calibrate import fit

    is_scaled = code == "released" and "tune" in options
    modules = ("runtime.progress", "inference.nuts") if code == "ours" else ("progress", "posterior")
    progress, nuts = (import_module(f"prepcal.calibrate.{name}") for name in modules)
    count_processor_time(progress)
    if code == "released":  # It times its compiling elsewhere.
        count_processor_time(import_module("prepcal.calibrate.native"))
    chains = calls_of(nuts, "run_chains")
    solves = calls_of(import_module("prepcal.calibrate.draws").BatchFunction, "__call__") if is_scaled else []
    run = fit(study, out, force=True, **json.loads(options))
    drawn = (seconds_drawing(chains[-1]), gradients_of(chains[-1])) if run.info["method"] == "nuts" else (0, {})
    scenarios = sum(solve.seconds for solve in solves if isinstance(solve.answer, dict))
    return Fit(out, run.info["seconds"], *drawn, scenarios, run.info["ess_min"], run.converged)


if __name__ == "__main__":
    print(json.dumps(asdict(_fit(*sys.argv[1:]))))
