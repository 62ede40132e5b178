from ..runtime.code_version import code_version  # noqa: F401  # FORWARD
