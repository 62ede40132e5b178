from .settings import as_number  # noqa: F401  # FORWARD
