from ..tables.units import divided, model_unit, unit_divisor  # noqa: F401  # FORWARD
