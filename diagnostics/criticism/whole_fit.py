from .goodness_of_fit import Residuals, patterns, prior_conflicts  # noqa: F401  # FORWARD
