"""The commands that people wait for, each timed as a whole process."""

import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import _cases
from _timing import Bench, Process, whole_process

COUNTRY = "national-zimbabwe"


class Row(NamedTuple):
    work: str
    seconds: float
    megabytes: float
    remark: str = ""


class Fit(NamedTuple):
    """A fit's process, its folder, and its `run.json`."""

    process: Process
    run: Path
    record: dict[str, Any]

    def row(self, work: str, more: str = "") -> Row:
        record = self.record
        verdict = "passed" if record["converged"] else "FAILED"
        remark = f"{verdict} at attempt {len(record['attempts'])}, with {record['ess_min']:,.0f} effective draws"
        if gradients := record.get("gradients"):
            remark += f" at {gradients / record['ess_min']:.0f} gradients each"
        return Row(work, self.process.seconds, self.process.megabytes, remark + more)


def prepcal(bench: Bench, name: str, *arguments: object, is_cold: bool = False) -> Process:
    """A command, whose figures are kept under that name. All share one cache, which a cold command empties."""
    cache = bench.folder / "cache"

    def measure() -> Process:
        if is_cold:
            shutil.rmtree(cache, ignore_errors=True)
        return whole_process("-c", "import _as_user; _as_user.command()", *arguments, cache=cache)

    bench.time_import(name)
    return bench.once(name, measure)


def fit(bench: Bench, name: str, study: str | Path, is_cold: bool = False) -> Fit:
    run = bench.folder / "runs" / name
    flags = "--method", "auto", "--seed", 1, "--out", run, "--force"
    process = prepcal(bench, name, "fit", study, *flags, is_cold=is_cold)
    return Fit(process, run, json.loads((run / "run.json").read_text(encoding="utf-8")))


def cold_and_warm(bench: Bench) -> tuple[Fit, Fit]:
    return fit(bench, "cold", COUNTRY, is_cold=True), fit(bench, "warm", COUNTRY)


def country(bench: Bench) -> Iterator[Row]:
    cold, warm = cold_and_warm(bench)
    yield warm.row(f"`fit {COUNTRY}`")
    yield cold.row("the same, with nothing compiled yet")


def what_ifs(bench: Bench) -> Iterator[Row]:
    run = cold_and_warm(bench)[1].run
    one, another = (_cases.programmes(bench.folder / f"programme-{at}.csv", 1, first=at) for at in range(2))
    changes = {
        "another price": ("--set", "lenacapavir_price=80"),
        "another programme": ("--programmes", one),
        "30 programmes": ("--programmes", _cases.programmes(bench.folder / "programmes.csv", 30)),
    }
    for name, flags in changes.items():
        process = prepcal(bench, name, "scenario", run, *flags, "--out", run.with_name(name), "--force")
        yield Row(f"`scenario`, with {name}", process.seconds, process.megabytes)

    code, cache = "import _as_user; _as_user.second_what_if()", bench.folder / "cache"
    for words, draws in {"all the": "0", "1,000": "1000"}.items():
        work = partial(whole_process, "-c", code, run, one, another, draws, cache=cache)
        process = bench.once(f"what_if on {words} draws", work)
        seconds, mean, error = map(float, process.output.split())
        remark = f"{mean:,.0f} infections averted, with a Monte Carlo error of {error:,.0f}"
        yield Row(f"`what_if`, a second call, on {words} draws", seconds, process.megabytes, remark)
    process = prepcal(bench, "report", "report", run)
    yield Row("`report`, with its exports", process.seconds, process.megabytes)


def few_surveys(bench: Bench) -> Iterator[Row]:
    cold_and_warm(bench)  # Compiles what all countries share.
    studies = bench.folder / "studies"
    bench.once("few surveys", lambda: whole_process("-c", "import _cases; _cases.write_few_surveys()", studies))
    for name, date in _cases.FEW_SURVEYS.items():
        yield fit(bench, name, studies / name).row(f"`fit`, {name.title()} with no survey from {date} on")


def vectors(bench: Bench) -> Iterator[Row]:
    studies = {size: _cases.pooled_vector(bench.folder / "studies" / f"vector-{size}", size) for size in (30, 300)}
    # A first fit compiles, which would flatter the ratio.
    fit(bench, "vector-first", studies[30])
    short, long = (fit(bench, study.name, study) for study in studies.values())
    yield short.row("`fit`, 30 pooled entries")
    yield long.row("`fit`, 300 pooled entries", f"; {long.process.seconds / short.process.seconds:.1f} times as long")


def allocate(bench: Bench) -> Iterator[Row]:
    cold_and_warm(bench)
    kenya = fit(bench, "kenya", "national-kenya")
    yield kenya.row("`fit national-kenya`")
    flags = "--budget", 10_000_000, "--years", "2027-2029", "--out", kenya.run.with_name("plan"), "--force"
    process = prepcal(bench, "allocate", "allocate", kenya.run, *flags)
    remark = f"{process.seconds / kenya.process.seconds:.2f} of its fit"
    yield Row("`allocate` on it, with all groups and regions", process.seconds, process.megabytes, remark)
