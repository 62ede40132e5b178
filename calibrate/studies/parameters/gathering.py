from ..study_parameters import error_parameters, names_in, prior_set, shared_errors  # noqa: F401  # FORWARD
from ..study_parameters import fixed_priors as fixed_by_flag  # noqa: F401  # FORWARD
