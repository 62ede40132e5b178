"""What a simulator's fit will cost, in words."""

from ...core.words import counted
from ..studies.simulating.tally import duration
from ..studies.study import Study

# As measured on the studies of docs/guides/simulators.md, whose parameters are few.
_USUAL_RUNS = {"SMC": (20_000, 100_000), "importance sampling": (10_000, 30_000)}


def cost_in_words(study: Study) -> str:
    assert study.simulation
    pace, cores = study.simulation.tally.pace, study.simulation.runner.slots
    each = pace / cores
    costs = [
        f"{method} takes {least:,} to {most:,} runs ({duration(least * each)} to {duration(most * each)})"
        for method, (least, most) in _USUAL_RUNS.items()
    ]
    return (
        f"The simulator is {'random' if study.is_random else 'not random'}, and a run takes {duration(pace)}. "
        f"With a few parameters, on {counted(cores, 'core')}, {', and '.join(costs)}. "
        "`--method auto` tries importance sampling first."
    )
