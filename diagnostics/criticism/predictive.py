from .goodness_of_fit import tail_probability  # noqa: F401  # FORWARD
