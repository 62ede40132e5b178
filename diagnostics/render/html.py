from .page import render_page  # noqa: F401  # FORWARD
