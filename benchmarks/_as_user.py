"""What is timed as a user would run it, in a process of its own: the command line, and a second `what_if`."""

import importlib.util
import sys
import time
from types import SimpleNamespace


def hide_jax() -> None:
    """The benchmarks install JAX, which ArviZ would then load. A user's installation has none."""
    find_spec = importlib.util.find_spec
    importlib.util.find_spec = lambda name, *more: None if name in ("jax", "numpyro") else find_spec(name, *more)


def count_processor_time() -> None:
    """Make a run's `seconds` those of the processor, and not of the clock."""
    from prepcal.calibrate.runtime import progress

    progress.time = SimpleNamespace(perf_counter=time.process_time)


def command() -> None:
    hide_jax()
    from prepcal.calibrate.cli import main

    count_processor_time()
    main()


def second_what_if() -> None:
    """Print the seconds of a what-if with another programme, once a first has read the run, and its mean's error."""
    hide_jax()
    from prepcal import calibrate

    folder, first, second, count = sys.argv[1:]
    draws = int(count) or None
    run = calibrate.open_run(folder)
    calibrate.what_if(run, programmes=first, draws=draws)
    started = time.process_time()
    outcomes = calibrate.what_if(run, programmes=second, draws=draws)
    seconds = time.process_time() - started
    averted = outcomes[outcomes["outcome"] == "infections_averted"].iloc[0]
    print(seconds, averted["mean"], averted["mean_error"])
