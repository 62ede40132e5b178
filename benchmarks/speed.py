"""Every figure of docs/reference/speed.md, in one run. Each process has one core, and only one runs at a time."""

import argparse
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import _commands
from _contest import AUTO, METHODS, Entry, contest
from _contest.result import Result
from _timing import Bench

COMMANDS = {
    "fit": _commands.country,
    "what-ifs": _commands.what_ifs,
    "few-surveys": _commands.few_surveys,
    "allocate": _commands.allocate,
    "vectors": _commands.vectors,
}
CONTESTS = {"national": (_commands.COUNTRY,), "peers": ("scaleup-zimbabwe", "hillbrow")}
PARTS = ("fit", "what-ifs", "few-surveys", "national", "allocate", "vectors", "peers")
QUICK_PARTS = ("fit", "what-ifs", "vectors")
_KEPT = Path(__file__).resolve().parents[1] / "runs" / "bench"


def measure(bench: Bench, parts: Sequence[str]) -> tuple[list[_commands.Row], list[Entry]]:
    """Each figure is also printed as it comes, in seconds."""
    rows, entries = [], []
    for part in parts:
        for row in COMMANDS[part](bench) if part in COMMANDS else ():
            print(f"{row.work}: {row.seconds:.1f} s, {row.megabytes:,.0f} MB. {row.remark}", flush=True)
            rows.append(row)
        for study in CONTESTS.get(part, ()):
            for entry in contest(bench, study):
                seconds = f"{entry.result.warm:,.1f} s warm, {entry.result.cold:,.1f} s cold"
                print(f"{study}, {entry.method}: {seconds}. {entry.remark}", flush=True)
                entries.append(entry)
    return rows, entries


def print_tables(bench: Bench, rows: list[_commands.Row], entries: list[Entry]) -> None:
    """The tables as docs/reference/speed.md has them, each followed by the figures that its text quotes."""
    imports = bench.imports()
    spread = f"the median of {len(imports)}, from {min(imports):.1f} to {max(imports):.1f}"
    print(f"\nTimes are multiples of `import pymc`, which took {median(imports):.2f} seconds ({spread}).")
    if rows:
        cells = [[row.work, _figure(bench.in_imports(row.seconds)), f"{row.megabytes:,.0f}"] for row in rows]
        _print_table(["Work", "Time", "Peak MB"], cells)
        print(*(f"- {row.work}: {row.remark}" for row in rows if row.remark), sep="\n")
    if entries:
        times = {(entry.method, entry.study): _warm_and_cold(bench, entry.result) for entry in entries}
        studies = list(dict.fromkeys(entry.study for entry in entries))
        methods = [method for method in METHODS if any(entry.method == method for entry in entries)]
        cells = [[method, *(times.get((method, study), "-") for study in studies)] for method in methods]
        _print_table(["Tool", *(f"`{study}`" for study in studies)], cells)
        ours = {entry.study: entry.result for entry in entries if entry.method == AUTO}
        for entry in entries:
            theirs, auto = entry.result, ours[entry.study]
            ratios = f"{_figure(theirs.warm / auto.warm)} times auto's, or {_figure(theirs.cold / auto.cold)} cold"
            print(f"- {entry.study}, {entry.method}: {ratios}. {entry.remark}")


def _print_table(headings: list[str], rows: list[list[str]]) -> None:
    lines = (f"| {' | '.join(cells)} |" for cells in (headings, ["---"] * len(headings), *rows))
    print("", *lines, "", sep="\n")


def _warm_and_cold(bench: Bench, result: Result) -> str:
    mark = "over " if result.is_bound else "~" if result.is_scaled else ""
    return ", ".join(mark + _figure(bench.in_imports(seconds)) for seconds in (result.warm, result.cold))


def _figure(number: float) -> str:
    return f"{number:.1f}" if number < 9.95 else f"{number:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK_PARTS)}")
    parser.add_argument("--resume", action="store_true", help="keep what the last run had measured")
    given = parser.parse_args()
    if unknown := [part for part in given.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}. Choose from {', '.join(PARTS)}.")
    if not given.resume:
        shutil.rmtree(_KEPT, ignore_errors=True)
    _KEPT.mkdir(parents=True, exist_ok=True)
    if hasattr(os, "sched_setaffinity"):  # Processes inherit it, and JAX heeds nothing else.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    bench = Bench(_KEPT)
    print_tables(bench, *measure(bench, given.parts or (QUICK_PARTS if given.quick else PARTS)))


if __name__ == "__main__":
    main()
