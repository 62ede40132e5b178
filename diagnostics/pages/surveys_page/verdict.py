"""Which survey to run next, in sentences."""

from collections.abc import Iterator

import numpy as np

from ....core.names import priced
from ....core.words import number
from ...decision.survey_worth import CLEAR
from .names import Surveys, money_in_words, share_in_words

_LEAST_SHARE = 0.005


def verdict(surveys: Surveys) -> Iterator[str]:
    ranking = surveys.ranking
    for column in range(len(ranking.questions)):
        yield " ".join(_of_decision(surveys, column))
    if not any(headline.varies for headline in ranking.headlines):
        yield from ["The main results are the same in every draw, so no survey would narrow them."] * bool(
            ranking.headlines
        )
        return
    worth = ranking.worths[best := ranking.by_variance[0]]
    shares, errors = np.nan_to_num(worth.removed[worth.stated]), worth.removed_error[worth.stated]
    most = int(shares.argmax())
    if shares[most] > max(CLEAR * errors[most], _LEAST_SHARE):
        yield (
            f"The survey that most narrows the main results, on average, is: {surveys.title(best)}. It is expected to "
            f"remove {share_in_words(shares[most], errors[most])} of the variance of: "
            f"{surveys.subject.headline_name(ranking.headlines[most])}."
        )
    else:
        yield "None of these surveys is expected to narrow the main results by a clear amount."


def _of_decision(surveys: Surveys, column: int) -> Iterator[str]:
    ranking, question = surveys.ranking, surveys.ranking.questions[column]
    decision, worths = question.decision, ranking.worths
    yield f"{decision.label}. At {priced(number(question.price, 4), decision.price_unit)}, {question.why},"
    if not question.perfect:
        yield "the best choice is the same in every draw, so no survey would change it."
        return
    stake = decision.stake_in_words(question.budget)
    yield f"perfect information is worth {priced(number(question.perfect, 2), decision.money)} on {stake}."
    values, errors = ranking.merits(column), [worth.value_error[worth.stated, column] for worth in worths]
    first, *others = ranking.by_value(column)
    if values[first] > CLEAR * errors[first]:
        amount = priced(money_in_words(values[first], errors[first]), decision.money)
        yield f"The best survey is: {surveys.title(first)}, worth {amount}{', net of its cost' * ranking.has_costs}."
        if (
            others
            and values[others[0]] > 0
            and values[first] - values[others[0]] < CLEAR * max(errors[first], errors[others[0]])
        ):
            yield f"The next is within Monte Carlo error of it: {surveys.title(others[0])}."
    else:
        enough = "its cost" if ranking.has_costs else "anything"
        yield f"At the sizes given, no survey is clearly worth {enough} to this choice."
    sizes = [worth.best_size(column) for worth in worths]
    best = sizes[at := int(np.nan_to_num([each.net for each in sizes]).argmax())]
    if best.size > 0:
        yield (
            f"At any size, the best is: {surveys.name(at)}, with {surveys.best_size(at, best)}, worth "
            f"{priced(money_in_words(best.net, best.error), decision.money)} net."
        )
