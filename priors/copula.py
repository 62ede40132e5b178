from .prior_set import Correlations  # noqa: F401  # FORWARD
