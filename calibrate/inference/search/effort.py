from ..search import cost_of_a_run, graph_cost  # noqa: F401  # FORWARD
