from ..column_roles import Column  # noqa: F401  # FORWARD
