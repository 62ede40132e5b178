from .cells import INTERVAL, Figures, holds_figure, is_blank, numbers_typed, parse_figures  # noqa: F401  # FORWARD
