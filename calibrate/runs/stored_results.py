from .results import headline_draws, headline_outcomes, is_result, result_nodes, results_at  # noqa: F401  # FORWARD
