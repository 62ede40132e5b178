from ..parameter_table import units_of  # noqa: F401  # FORWARD
