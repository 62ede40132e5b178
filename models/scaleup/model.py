"""The scale-up model's options, parameters and measures."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from ...core.notices import Worded, note
from .. import POSITIVE, PROPORTION, Draws, Measure, Model, Option, Parameters, Query, Result, Tensor
from ..tracing import fuse
from .outcomes import policy_outcomes
from .programme_tools import incidence_heatmap, relative_cost_heatmap
from .risk import GROUPS, OLDER_PARTNER_RATIO, PARTNERSHIPS, yearly_risk

_MEN = tuple(dict.fromkeys(kind.men for kind in PARTNERSHIPS))
_PAIRS = tuple(kind.frequency for kind in PARTNERSHIPS)

# The share of PrEP's protection that each group keeps, in the paper's sensitivity analyses.
_PROTECTION_KEPT = {"none": (1, 1, 1, 1), "all": (0.75, 0.75, 0.75, 0.75), "non_fsw": (1, 0.75, 0.75, 0.75)}


def _each(quantities: Sequence[str], subjects: Sequence[str]) -> list[str]:
    return [f"{quantity}_{subject}" for quantity in quantities for subject in subjects]


class Scaleup(Model):
    """A year's risk of HIV for sex workers and for women in three age groups, by the Bernoulli model.

    It is static, so targets' dates are ignored. See docs/models/scaleup.md.

    Args:
        **chosen: The options `reduced_protection`, which is "none", "all" or "non_fsw", and `older_partners`.
    """

    question = "What would PrEP cost and avert among women outside sex work, compared with sex workers?"
    labels = MappingProxyType(
        {
            "prevalence": "HIV prevalence",
            "incidence": "HIV incidence",
            "fsw": "Female sex workers",
            "agyw": "Women aged 15-24",
            "women_25_34": "Women aged 25-34",
            "women_35_49": "Women aged 35-49",
        }
    )
    options = MappingProxyType(
        {
            "reduced_protection": Option("none", "Groups in which PrEP protects 25% less.", tuple(_PROTECTION_KEPT)),
            "older_partners": Option(False, "Women of 25-34 also have partners of 35-49."),
        }
    )

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        """Behaviour and prevalence for each kind of partnership, and the effects and costs of PrEP."""
        proportions = [
            "transmission_per_act_male_to_female",
            "condom_efficacy",
            "art_efficacy",
            "circumcision_efficacy_women",
            *_each(["prevalence"], GROUPS),
            *_each(["prevalence", "viral_suppression", "circumcised"], _MEN),
            *_each(["condom_use", "sti_probability"], _PAIRS),
            "prep_risk_reduction",
            "prep_retention_fsw",
            "prep_retention_other_women",
        ]
        positives = [
            "sti_multiplier",
            *_each(["partners", "sex_acts"], _PAIRS),
            *_each(["population", "prep_unit_cost"], GROUPS),
            *([OLDER_PARTNER_RATIO] if self.chosen["older_partners"] else []),
        ]
        return dict.fromkeys(proportions, PROPORTION) | dict.fromkeys(positives, POSITIVE)

    @property
    def unused(self) -> Mapping[str, str]:
        """The rows of the paper's tables that the equations do not need, each with the reason."""
        parts_of_cost = ["prep_drug_cost", *_each(["prep_service_cost"], GROUPS)]
        return {
            **dict.fromkeys(parts_of_cost, Worded(note("papers.part_of_unit_cost"))),
            "prep_adherence_fsw": Worded(note("papers.adherence_in_risk_reduction")),
            OLDER_PARTNER_RATIO: Worded(note("papers.needs_option", name="older_partners")),
        }

    @property
    def measures(self) -> Mapping[str, Measure]:
        """Incidence, in each group of women."""
        return {"incidence": Measure("rate", GROUPS)}

    @property
    def surveyed_inputs(self) -> Mapping[tuple[str, str], str]:
        """Prevalence among the women and among their partners, which are inputs."""
        inputs = {("prevalence", group): f"prevalence_{group}" for group in (*GROUPS, *_MEN)}
        return inputs | {("prevalence", "men"): "prevalence_men_15_49"}

    def predict(self, p: Parameters, queries: Sequence[Query]) -> Tensor:
        """Incidence in each query's group. As in the paper, the year's risk stands for it, and is not made a rate.

        Args:
            p: One draw's parameters.
            queries: What to predict.

        Returns:
            A vector with a value for each query.
        """
        groups = np.array([GROUPS.index(query.group) for query in queries])
        return fuse(lambda p: yearly_risk(p, self.chosen["older_partners"])[groups], p)

    def results(self, draws: Draws) -> Iterator[Result]:
        """What PrEP costs and averts in each group, and the paper's two heatmaps at the draws' medians.

        Args:
            draws: Many draws of the parameters.

        Returns:
            The outcomes, the decision and the heatmaps.
        """

        def risk(p: Parameters, protection: Tensor) -> Tensor:
            return fuse(lambda p, cut: yearly_risk(p, self.chosen["older_partners"], cut), p, protection)

        retention = np.stack([draws["prep_retention_fsw"], *[draws["prep_retention_other_women"]] * 3], axis=1)
        kept = np.array(_PROTECTION_KEPT[self.chosen["reduced_protection"]])
        protection = retention * draws["prep_risk_reduction"][:, None] * kept
        off_prep = draws.evaluate(risk, protection=np.zeros_like(protection))
        on_prep = draws.evaluate(risk, protection=protection)
        yield from policy_outcomes(draws, off_prep, on_prep)

        transmission = float(np.median(draws["transmission_per_act_male_to_female"]))
        condom_efficacy = float(np.median(draws["condom_efficacy"]))
        yield incidence_heatmap(transmission=transmission, condom_efficacy=condom_efficacy)
        yield relative_cost_heatmap(
            prep_protection=float(np.median(protection[:, 0])),
            relative_prep_protection=float(kept[1] / kept[0]),
            transmission=transmission,
            condom_efficacy=condom_efficacy,
        )
