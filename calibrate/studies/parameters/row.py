from ..study_parameters import make_prior  # noqa: F401  # FORWARD
