from .loading import study_files  # noqa: F401  # FORWARD
