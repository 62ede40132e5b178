"""How a model asks `Draws.evaluate` for a gradient."""

from .model import Reused


class Gradient(Reused):
    """A graph that gives one number. `Draws.evaluate` returns that number's gradient in each of its inputs, by name.

    A graph that holds `pt.grad` of a solve gives the same, but takes many times as long to compile.
    """
