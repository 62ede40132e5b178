from .posterior import are_independent, entries_of, parameter_draws, prior_rows  # noqa: F401  # FORWARD
