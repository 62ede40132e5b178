"""A model that offers `allocate`, with closed forms that a test can search by brute force. Its data are synthetic.

A person on a product takes its efficacy off their group's risk. What is stopped in all counts for less as it grows.
"""

from toy import toy_study

MODEL = """
import numpy as np
from prepcal.models import POSITIVE, PROPORTION, Measure, Model, ModelError, Outcome, Table
from prepcal.models.allocation import Effects, Ledger, Line, OnOffer, Rates

SIZES = {"few": 20_000, "some": 100_000, "many": 1_000_000}
RISKS = {"few": 1.5, "some": 0.8, "many": 0.2}
DALYS = {"few": 4, "some": 9, "many": 8}
EFFICACY = {"jab": 0.95, "pill": 0.5}
DOSES = {"jab": 2, "pill": 12}
START, OUTREACH, STAY, MOST = 15, 150, 0.7, 9000


class Stall:
    willingness_to_pay = 500

    def __init__(self, draws, years, prices):
        self.draws = draws
        self.groups = [line.group for line in prices]
        self.sizes = np.outer([SIZES[group] for group in self.groups], np.ones(len(years)))
        self.same = np.equal.outer(self.groups, self.groups)
        usual = {"jab": draws["jab_price"][0], "pill": 35}
        cash = np.array([usual[line.product] if price is None else price for line, price in prices.items()])
        ones = np.ones(len(prices))
        self.rates = Rates(ones, STAY * ones, np.array([DOSES[line.product] for line in prices]), cash, START * ones)
        # The risk of the few is the least certain.
        factors = [np.where(line.group == "few", draws["share"] / 0.3, 1) * RISKS[line.group] for line in prices]
        self.stopped = (draws["rate"] * np.array(factors)).T * [EFFICACY[line.product] for line in prices]
        self.weights = {"infections": ones, "dalys": np.array([DALYS[group] for group in self.groups])}

    def outreach(self, coverage):
        return OUTREACH * self.sizes * coverage**3 / 3

    def ledger(self, people):
        starts = np.maximum(people - STAY * np.pad(people, ((0, 0), (1, 0)))[:, :-1], 0)
        cash = people * (self.rates.cash_per_person[:, None] + OUTREACH * (self.same @ people / self.sizes) ** 2 / 3)
        cash = cash + START * starts
        yearly = np.tile(cash.sum(axis=0), (len(self.draws), 1))
        return Ledger(starts, people * self.rates.doses_per_person[:, None], cash, yearly)

    def averted(self, people, rows, goal):
        most = MOST * {"infections": 1, "dalys": 7}[goal]
        linear = self.stopped[rows] * self.weights[goal] @ people.sum(axis=1)
        return most * (1 - np.exp(-linear / most)), np.exp(-linear / most)

    def effects(self, people, rows):
        dalys, infections = (self.averted(people, rows, goal)[0] for goal in ("dalys", "infections"))
        cash = np.full(len(dalys), self.ledger(people).cash.sum())
        return Effects(dalys, infections, cash, cash, 300 * infections)

    def gradient(self, people, rows, goal):
        slopes = self.stopped[rows] * self.weights[goal] * self.averted(people, rows, goal)[1][:, None]
        return slopes[:, :, None] * np.ones(people.shape)

    def rows_needed(self, people):
        return people > 0


class Buying(Model):
    parameters = {"share": PROPORTION, "rate": POSITIVE, "jab_price": POSITIVE}
    measures = {"prevalence": Measure("proportion", ["all"]), "incidence": Measure("rate", ["all"])}
    programmes = Table(
        text=("programme", "product", "group", "place", "years"),
        numbers=("people", "price"),
        optional=("place", "price"),
    )

    def predict(self, p, queries):
        return p.vector("share" if query.measure == "prevalence" else "rate" for query in queries)

    def usual_offers(self):
        return [OnOffer(product, group) for product in EFFICACY for group in SIZES]

    def lines_of(self, offers):
        if unknown := [offer.group for offer in offers if offer.group not in SIZES]:
            raise ModelError(f"There is no group {unknown[0]}.")
        return [[Line(offer.product, offer.group)] for offer in offers]

    def market(self, draws, years, prices):
        return Stall(draws, years, prices)

    def results(self, draws):
        found = {}
        for name in dict.fromkeys(row["programme"] for row in self.programmes.rows.values()):
            rows = [row for row in self.programmes.rows.values() if row["programme"] == name]
            prices = {Line(row["product"], row["group"]): row["price"] for row in rows}
            people = np.zeros((len(prices), 10))
            for row in rows:
                people[list(prices).index(Line(row["product"], row["group"])), int(row["years"]) - 2025] = row["people"]
            found[name] = Stall(draws, range(10), prices).effects(people, np.arange(len(draws)))
        for name, part in (("infections_averted", "infections"), ("dalys_averted", "dalys"), ("total_cash", "cash")):
            values = np.stack([getattr(effects, part) for effects in found.values()], axis=1)
            yield Outcome(name, name, "number", values, {"programme": list(found)}, headline={})
"""
PARAMETERS = "name,estimate,low,high,distribution\nshare,,0,1,\nrate,,0,0.2,\njab_price,60,,,fixed\n"
PROGRAMMES = (
    "programme,product,group,years,people\nPills for many,pill,many,2027,50000\nJabs for few,jab,few,2027,5000\n"
)


def market_study(folder):
    toy_study(folder, parameters=PARAMETERS, model=MODEL)
    (folder / "programmes.csv").write_text(PROGRAMMES, encoding="utf-8")
    return folder
