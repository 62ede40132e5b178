from ..layout import Layout  # noqa: F401  # FORWARD
