from ..nuts import run_chains  # noqa: F401  # FORWARD
