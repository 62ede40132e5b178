from ..change import Change  # noqa: F401  # FORWARD
