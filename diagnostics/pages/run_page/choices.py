from .advice import advice_in_words, budget_in_words  # noqa: F401  # FORWARD
