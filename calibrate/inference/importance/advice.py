from ..advice import cheaper_method  # noqa: F401  # FORWARD
