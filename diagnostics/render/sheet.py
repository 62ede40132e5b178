"""A drawing as a list of texts, shapes and plots, which is written as SVG or as PNG.

Matplotlib draws the data of each plot. It is slow with text, and a report has thousands of labels, so those are set
here. Places are in points, from the top left corner.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from markupsafe import Markup, escape

from ...core.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL import Image, ImageFont

INK = "#1c2530"
FONT = 8.5

_LEADING = 1.2
# In ems of DejaVu Sans.
_ASCENT = 0.76
_DESCENT = 0.21
_DOTS_AN_INCH = 200
_MOST_PIXELS = 10_000
_TYPEFACE = "'DejaVu Sans', sans-serif"


@dataclass(frozen=True)
class _Text:
    x: float
    baseline: float
    text: str
    size: float
    colour: str
    is_bold: bool
    anchor: str


@dataclass(frozen=True)
class _Shape:
    """A line through `points`, or with no `width` the area within them. With a `radius`, a circle about one point."""

    points: np.ndarray
    colour: str
    width: float = 0.0
    dashes: Sequence[float] = ()
    radius: float = 0.0
    fill: str | None = None


@dataclass(frozen=True, eq=False)
class _Plot:
    figure: "Figure"

    @cached_property
    def svg(self) -> str:
        file = io.StringIO()
        self.figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        # The figure has no text, so these patterns match nothing but matplotlib's own tags.
        body = file.getvalue().split("<svg ", 1)[1].split(">", 1)[1].rsplit("</svg>", 1)[0]
        body = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", body)
        body = re.sub(r' [dxy]="[^"]*"', lambda places: re.sub(r"(\.\d\d)\d+", r"\1", places[0]), body)
        return re.sub(r"\s+", " ", body)


@dataclass
class Sheet:
    """What is to be drawn, in order."""

    items: list[tuple[_Text | _Shape | _Plot, float, float]] = field(default_factory=list)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        *,
        at: Literal["top", "middle", "bottom"] = "top",
        anchor: Literal["start", "middle", "end"] = "start",
        size: float = FONT,
        colour: str = INK,
        is_bold: bool = False,
    ) -> None:
        """Set one or more lines, whose top, middle or bottom is at `y`."""
        lines = printable(text).splitlines()
        height = size * (_ASCENT + _DESCENT + _LEADING * (len(lines) - 1))
        first = y + size * _ASCENT - height * {"top": 0, "middle": 0.45, "bottom": 1}[at]
        for number, line in enumerate(lines):
            self._add(_Text(x, first + number * _LEADING * size, line, size, colour, is_bold, anchor))

    def line(self, x: Any, y: Any, colour: str, width: float, dashes: Sequence[float] = ()) -> None:
        """Join the points. `dashes` are in widths of the line."""
        self._add(_Shape(np.column_stack([x, y]), colour, width, [width * each for each in dashes]))

    def area(self, x: Any, y: Any, colour: str) -> None:
        self._add(_Shape(np.column_stack([x, y]), colour, fill=colour))

    def dot(self, x: float, y: float, colour: str, radius: float, fill: str | None = None) -> None:
        self._add(_Shape(np.array([[x, y]]), colour, 1.0, radius=radius, fill=fill or colour))

    def plot(self, figure: "Figure") -> None:
        """Add a matplotlib figure that holds no text. Call this while its style is in force."""
        plot = _Plot(figure)
        _ = plot.svg
        self._add(plot)

    def place(self, other: "Sheet", left: float, top: float) -> None:
        """Add all of another sheet, with its corner at this place."""
        self.items += [(item, x + left, y + top) for item, x, y in other.items]

    def _add(self, item: _Text | _Shape | _Plot) -> None:
        self.items.append((item, 0.0, 0.0))

    def svg_elements(self) -> Markup:
        """What goes inside an `svg` element."""
        style = f'font-family="{_TYPEFACE}" font-size="{FONT}" stroke-linejoin="round"'
        return Markup(f"<g {style}>{''.join(self._elements())}</g>")

    def _elements(self) -> Iterator[str]:
        for number, (item, left, top) in enumerate(self.items):
            if isinstance(item, _Text):
                yield _text_as_svg(item, left, top)
            elif isinstance(item, _Shape):
                yield _shape_as_svg(item, left, top)
            else:
                # Two plots may define the same marker, and an id must not occur twice in a file.
                body = re.sub(r'( id="|url\(#|href="#)', rf"\g<1>n{number}", item.svg)
                yield f'<g transform="translate({left:.2f} {top:.2f})">{body}</g>'

    def as_svg(self, width: float, height: float, title: str) -> bytes:
        """A file that stands alone."""
        opening = (
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
            f'width="{width:g}pt" height="{height:g}pt" viewBox="0 0 {width:g} {height:g}">'
            f'<title>{escape(printable(title))}</title><rect width="100%" height="100%" fill="#fff"/>'
        )
        return f"{opening}{self.svg_elements()}</svg>\n".encode()

    def as_png(self, width: float, height: float, title: str) -> bytes:
        from matplotlib.backends.backend_agg import RendererAgg
        from PIL import Image
        from PIL.PngImagePlugin import PngInfo

        dpi = min(_DOTS_AN_INCH, 72 * _MOST_PIXELS / height)
        scale = dpi / 72
        size = (round(width * scale), round(height * scale))
        canvas = RendererAgg(*size, dpi)
        pixels = np.asarray(canvas.buffer_rgba())
        pixels[:] = 255
        for item, left, top in self.items:
            if isinstance(item, _Plot):
                _paste_plot(pixels, item.figure, round(left * scale), round(top * scale), dpi)
        for item, left, top in self.items:
            if isinstance(item, _Shape):
                _draw_shape(canvas, item, left, top, scale)
        image = Image.frombytes("RGB", size, canvas.buffer_rgba(), "raw", "RGBX")
        for item, left, top in self.items:
            if isinstance(item, _Text):
                _draw_text(image, item, left, top, scale)
        about = PngInfo()
        about.add_text("Title", printable(title))
        file = io.BytesIO()
        _with_palette(image).save(file, "png", pnginfo=about, dpi=(dpi, dpi), compress_level=3)
        return file.getvalue()


def _text_as_svg(text: _Text, left: float, top: float) -> str:
    style = f' fill="{text.colour}"'
    if text.size != FONT:
        style += f' font-size="{text.size:g}"'
    if text.is_bold:
        style += ' font-weight="bold"'
    if text.anchor != "start":
        style += f' text-anchor="{text.anchor}"'
    return f'<text x="{left + text.x:.1f}" y="{top + text.baseline:.1f}"{style}>{escape(text.text)}</text>'


def _shape_as_svg(shape: _Shape, left: float, top: float) -> str:
    points = (shape.points + np.array([left, top])).round(2).tolist()
    style = f'fill="{shape.fill or "none"}"'
    if shape.width:
        style += f' stroke="{shape.colour}" stroke-width="{shape.width:g}"'
    if shape.dashes:
        style += f' stroke-dasharray="{" ".join(f"{each:g}" for each in shape.dashes)}"'
    if shape.radius:
        return f'<circle cx="{points[0][0]}" cy="{points[0][1]}" r="{shape.radius:g}" {style}/>'
    return f'<path d="M{" ".join(f"{x},{y}" for x, y in points)}" {style}/>'


def _with_palette(image: "Image.Image") -> "Image.Image":
    """The image in 256 colours, which suffice for a chart, and are written sooner and in a third of the room."""
    from PIL import Image

    few = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.reshape(few.getpalette() or [], (-1, 3))
    palette[np.asarray(few.getpixel((0, 0)))] = 255  # The paper, which was averaged with the palest ink.
    few.putpalette(palette.ravel().tolist())
    return few


def _paste_plot(pixels: np.ndarray, figure: "Figure", left: int, top: int, dpi: float) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    drawn = np.asarray(canvas.buffer_rgba())
    room = pixels[top : top + len(drawn), left : left + drawn.shape[1]]
    room[:] = drawn[: len(room), : room.shape[1]]


def _draw_shape(canvas: Any, shape: _Shape, left: float, top: float, scale: float) -> None:
    from matplotlib.colors import to_rgba
    from matplotlib.path import Path as Outline
    from matplotlib.transforms import Affine2D

    pen = canvas.new_gc()
    pen.set_foreground(shape.colour)
    pen.set_linewidth(shape.width)
    if shape.dashes:
        pen.set_dashes(0, list(shape.dashes))
    outline = Outline.circle(shape.points[0], shape.radius) if shape.radius else Outline(shape.points)
    upside_down = Affine2D.from_values(scale, 0, 0, -scale, scale * left, canvas.height - scale * top)
    canvas.draw_path(pen, outline, upside_down, to_rgba(shape.fill) if shape.fill else None)


def _draw_text(image: "Image.Image", text: _Text, left: float, top: float, scale: float) -> None:
    pixels = round(text.size * scale, 1)
    words = [_word(word, pixels, text.is_bold) for word in re.findall(r"\d|[^\d ]+ ?| ", text.text)]
    length = sum(advance for *_, advance in words)
    x = (left + text.x) * scale - length * {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
    baseline = round((top + text.baseline) * scale)
    colour = tuple(bytes.fromhex(text.colour[1:]))
    for mask, right, down, advance in words:
        image.paste(colour, (round(x) + right, baseline + down), mask)
        x += advance


@lru_cache(8192)
def _word(word: str, pixels: float, is_bold: bool) -> tuple["Image.Image", int, int, float]:
    """A word's ink, its offset from the pen, and how far it moves the pen. Words and digits recur, so each is kept."""
    from PIL import Image, ImageDraw

    font = _font(pixels, is_bold)
    left, top, right, bottom = map(int, font.getbbox(word, anchor="ls"))
    mask = Image.new("L", (max(right - left, 1), max(bottom - top, 1)))
    ImageDraw.Draw(mask).text((-left, -top), word, fill=255, font=font, anchor="ls")
    return mask, left, top, font.getlength(word)


@cache
def _font(pixels: float, is_bold: bool) -> "ImageFont.FreeTypeFont":
    import matplotlib
    from PIL import ImageFont

    name = "DejaVuSans-Bold.ttf" if is_bold else "DejaVuSans.ttf"
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", name), pixels)
