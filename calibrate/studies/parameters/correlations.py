from ..parameter_table import correlations_as_table, read_correlations  # noqa: F401  # FORWARD
