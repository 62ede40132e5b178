from .view import RunView as Subject  # noqa: F401  # FORWARD
