from .files import as_json, plain  # noqa: F401  # FORWARD
