from ..series_files import read_series, with_series  # noqa: F401  # FORWARD
