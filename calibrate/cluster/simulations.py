from .workers import workers_for  # noqa: F401  # FORWARD
