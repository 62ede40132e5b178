"""Where the prior puts each target."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InputError
from ..likelihood.surveys import soft_log_likelihood
from ..runtime.progress import Progress
from ..studies.study import Study
from .finer_steps import finer, solved_finely
from .reach import out_of_reach
from .unsolved import where_unsolved

PRIOR_DRAWS = 2000


@dataclass(frozen=True)
class PriorDraws:
    """Draws that the model could solve. `unreached` holds, by row, a sentence for each target out of reach.

    `unsolved` counts the others, and `unsolved_where` says where they lie. `halvings` says, by draw, how often the
    solver's step had to be halved for it.
    """

    normals: np.ndarray
    values: np.ndarray
    predicted: np.ndarray
    unsolved: int
    unsolved_where: str
    unreached: dict[int, str]
    halvings: np.ndarray

    @property
    def warnings(self) -> list[str]:
        unsolved = (
            f"The model could not be solved for {self.unsolved} of {PRIOR_DRAWS} prior draws, which are rejected."
        )
        return [*self.unreached.values(), *([f"{unsolved} {self.unsolved_where}"] if self.unsolved else [])]

    def failures(self, study: Study) -> list[str]:
        return [sentence for row, sentence in self.unreached.items() if study.targets[row].is_fitted]

    def fine_enough(self, study: Study) -> Study:
        """The study at a step that solves the likeliest fiftieth of these draws, from which a search sets out."""
        if not self.halvings.any():
            return study
        likeliest = np.argsort(-soft_log_likelihood(study, self.values, self.predicted), kind="stable")
        return finer(study, int(self.halvings[likeliest[: PRIOR_DRAWS // 50]].max()))


def draw_prior(study: Study, rng: np.random.Generator, progress: Progress | None = None) -> PriorDraws:
    if study.simulation and progress:
        study.simulation.announce(PRIOR_DRAWS, progress.say)
    normals = rng.standard_normal((PRIOR_DRAWS, len(study.priors.free)))
    values = study.priors.from_normals(normals)
    predicted, halvings = solved_finely(study, values, study.predictor(values))
    solved = halvings >= 0
    where = "" if solved.all() else where_unsolved(study, values, predicted)
    if solved.sum() < 20:
        raise InputError(
            f"the model gave no finite answer for {np.sum(~solved)} of {PRIOR_DRAWS} draws from the prior. "
            f"Look for a range that is far too wide, or in the wrong unit. {where}"
        )
    normals, values, predicted = normals[solved], values[solved], predicted[solved]
    drawn = PriorDraws(normals, values, predicted, int(np.sum(~solved)), where, {}, halvings[solved])
    return replace(drawn, unreached=out_of_reach(study, drawn, rng))
