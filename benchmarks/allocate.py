"""`allocate` on Kenya, with all its groups and regions, against its fit. Each is a whole process on one core."""

import tempfile

from _timing import ONE_CORE, PREPCAL, whole_process

QUESTION = ("--budget", 10_000_000, "--years", "2027-2029")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit = whole_process(*PREPCAL, "fit", "national-kenya", "--out", f"{folder}/run", environment=ONE_CORE)
        print(f"fit national-kenya: {fit.processor:.0f} s of the processor")
        allocate = (*PREPCAL, "allocate", f"{folder}/run", *QUESTION, "--out", f"{folder}/plan", "--force")
        for when in ("first", "again"):
            found = whole_process(*allocate, environment=ONE_CORE)
            share = found.processor / fit.processor
            print(f"allocate, {when}: {found.processor:.0f} s, or {share:.2f} of the fit (the aim is 1 or less)")
            print(f"Memory: {found.megabytes / 1000:.2f} GB (the aim is under 1.5)")


if __name__ == "__main__":
    main()
