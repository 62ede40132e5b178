"""Equations S1 to S4 and S8 to S10: prevalence among sex workers, clients and pimps, through time and at rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import Cumulative, Flow, Named, solve

GROUPS = ("fsw", "clients", "pimps")
MONTHS = 12


@dataclass(frozen=True)
class Pimps:
    """Partners a month on each side (c2* and c3*), and the acts a month in each partnership (m)."""

    pimps_per_fsw: float
    fsw_per_pimp: float
    acts: float


PIMP_SCENARIOS = {
    "none": Pimps(0, 1, 0),
    "s1": Pimps(2, 8, 2),
    "s2": Pimps(2, 4, 2),
    "s3": Pimps(1, 4, 1),
    "s4": Pimps(1, 1, 1),
}


class Epidemic:
    """One draw's epidemic, at a level of condom use with clients and of PrEP coverage among HIV-negative sex workers.

    Whatever has an entry for each group follows the order of `GROUPS`.
    """

    def __init__(self, p: Parameters, pimps: Pimps, condom_use: Tensor, prep_coverage: Tensor = 0.0) -> None:
        risk_to_fsw = p.transmission_to_fsw * (1 - p.prep_efficacy * prep_coverage)
        risk_to_men = p.transmission_to_fsw * p.relative_transmission_to_men
        unprotected = 1 - p.condom_efficacy * condom_use
        # With no pimps their parameters are not in the study, and these stand-ins multiply zero contacts.
        relative_use = p.relative_condom_use_with_pimps if pimps.acts else 0
        leaving_pimps = p.leaving_rate_pimps if pimps.acts else 1
        unprotected_with_pimps = 1 - p.condom_efficacy * condom_use * relative_use

        # Yearly forces of infection if every partner had HIV: lambda 0 to 3.
        self.fsw_to_client = risk_to_men * unprotected * MONTHS * p.fsw_per_client
        self.client_to_fsw = risk_to_fsw * unprotected * MONTHS * p.clients_per_fsw
        self.pimp_to_fsw = risk_to_fsw * unprotected_with_pimps * (MONTHS * pimps.acts * pimps.pimps_per_fsw)
        self.fsw_to_pimp = risk_to_men * unprotected_with_pimps * (MONTHS * pimps.acts * pimps.fsw_per_pimp)

        # Whoever leaves or dies is replaced by someone without HIV.
        self.turnover = [p.hiv_mortality + rate for rate in (p.leaving_rate_fsw, p.leaving_rate_clients, leaving_pimps)]
        # Both sides must count the same partnerships, which fixes the men for each sex worker.
        self.sizes = [1.0, p.clients_per_fsw / p.fsw_per_client, pimps.pimps_per_fsw / pimps.fsw_per_pimp]

        # S2: R1 and R4, and the sex workers whom one sex worker infects by way of each kind of man.
        self._clients_infected = self.fsw_to_client / self.turnover[1]
        self._pimps_infected = self.fsw_to_pimp / self.turnover[2]
        self._via_clients = self._clients_infected * self.client_to_fsw / self.turnover[0]
        self._via_pimps = self._pimps_infected * self.pimp_to_fsw / self.turnover[0]

    def r0(self) -> Tensor:
        """The basic reproduction number: S2."""
        return pt.sqrt(self._via_clients + self._via_pimps)

    def incidence(self, prevalence: Sequence[Tensor]) -> list[Tensor]:
        """Each group's yearly force of infection, at these prevalences."""
        fsw, clients, pimps = prevalence
        return [
            self.client_to_fsw * clients + self.pimp_to_fsw * pimps,
            self.fsw_to_client * fsw,
            self.fsw_to_pimp * fsw,
        ]

    def endemic_prevalence(self) -> list[Tensor]:
        """Each group's prevalence at equilibrium: S3, S4 and S8 to S10.

        It is derived afresh: putting the men's equilibria into S1 leaves a quadratic.
        """
        clients = self._clients_infected
        pimps = self._pimps_infected
        r0_squared = self._via_clients + self._via_pimps
        crossed = self._via_clients * pimps + self._via_pimps * clients
        quadratic = clients * pimps + crossed
        linear = clients + pimps + r0_squared - crossed
        excess: Tensor = pt.maximum(r0_squared - 1, 0)
        # This form of the root holds without pimps too. The floor is for an epidemic with no transmission at all.
        fsw = 2 * excess / pt.maximum(linear + pt.sqrt(linear**2 + 4 * quadratic * excess), 1e-100)
        return [fsw, clients * fsw / (1 + clients * fsw), pimps * fsw / (1 + pimps * fsw)]

    def course(self, start: Sequence[Tensor], years: Sequence[float], step: float) -> dict[str, Tensor]:
        """S1, from the prevalence `start`: each group's prevalence, and infections so far for each sex worker."""

        def flows(_t: Tensor, y: Named) -> Iterator[Flow]:
            incidence = self.incidence([y.positive[group] for group in range(len(GROUPS))])
            yield Flow("negative", "positive", pt.stack(incidence), name="infection")
            yield Flow("positive", "negative", pt.stack(self.turnover))

        def observe(_t: Tensor, y: Named, flow: Named) -> dict[str, Tensor]:
            infections = [flow.infection[0], (flow.infection * pt.stack(self.sizes)).sum()]
            return {"prevalence": y.positive, "infections": Cumulative(pt.stack(infections))}

        positive: Tensor = pt.stack(list(start))
        return solve(
            {"negative": 1 - positive, "positive": positive}, flows, years, start=0, step=step, observe=observe
        )
