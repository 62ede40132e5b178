from ..tables.units import COUNT, take_unit, unit_name  # noqa: F401  # FORWARD
from ..tables.units import unit_asked as unit_flag  # noqa: F401  # FORWARD

UNIT_CHOICES = "proportion, percent, 'per 100', 'per 1000' or 'per 100000'"  # TEMPORARY: word it in the catalogue
