from ..target_figures import error_form  # noqa: F401  # FORWARD
from ..target_figures import parameter_named  # noqa: F401  # FORWARD
from ..target_table import read_adjustments  # noqa: F401  # FORWARD
