from .finishing import UNFINISHED, with_files_kept  # noqa: F401  # FORWARD
