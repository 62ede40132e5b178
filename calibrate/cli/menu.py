from .commands import JOBS, app  # noqa: F401  # FORWARD
