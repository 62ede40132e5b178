"""A page's blocks as a Word document that can be edited: real headings, lists and tables, and figures as pictures."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import docx
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from ...core.words import printable
from .blocks import Block, Bullets, Cell, Figure, Section, Table, Text
from .figure_files import figure_files
from .page import Banner
from .strips import Strip

_INK = RGBColor(0x1C, 0x25, 0x30)
_GREY = RGBColor(0x50, 0x5A, 0x66)
_ALARM = RGBColor(0xA3, 0x3C, 0x00)
_PAGE = (210, 297)
_MARGIN = 14
_SMALL = Pt(8)
_PICTURE = Mm(60)
_FRAME = {"wrap": "around", "hAnchor": "margin", "xAlign": "right", "vAnchor": "text", "y": "1", "hSpace": "140"}
_LONGEST_PROPERTY = 255


def word_document(
    title: str, lead: str, verdict: Banner, sections: Sequence[Section], preface: Sequence[Block] = ()
) -> bytes:
    """A .docx file on A4 paper. Users' text is written as text."""
    document = _blank(title)
    document.add_heading(printable(title), 0)
    if lead:
        document.add_paragraph(printable(lead), "Subtitle")
    for block in preface:
        _add(document, block, title)
    heading = document.add_paragraph().add_run(printable(verdict.title))
    heading.bold = True
    if verdict.trusted:
        document.paragraphs[-1].add_run(printable(" ".join(["", *verdict.sentences])))
    else:
        heading.font.color.rgb = _ALARM
        _add(document, Bullets("", verdict.sentences), title)
    for section in sections:
        if section.title:
            document.add_heading(printable(section.title), 1)
        for block in section.blocks:
            _add(document, block, title)
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _blank(title: str) -> Any:
    document: Any = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = map(Mm, _PAGE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    sizes = {"Normal": 9.5, "Title": 15, "Subtitle": 10.5, "Heading 1": 11, "Heading 2": 10}
    for name, size in sizes.items():
        style = document.styles[name]
        style.font.size = Pt(size)
        style.font.color.rgb = _INK
        style.paragraph_format.space_before = Pt(7 if name.startswith("Heading") else 0)
        style.paragraph_format.space_after = Pt(3)
        style.paragraph_format.line_spacing = 1
    document.styles["Normal"].font.name = "Calibri"
    properties = document.core_properties
    properties.title = printable(title)[:_LONGEST_PROPERTY]
    properties.author = "prepcal"
    properties.comments = ""
    return document


def _add(document: Any, block: Block, study: str) -> None:
    if isinstance(block, Text):
        if block.style == "heading":
            document.add_heading(printable(block.text), 2)
        else:
            _write(document.add_paragraph(), block.text, block.style == "note", block.style == "warning")
        return
    if isinstance(block, Figure):
        picture = document.add_picture(io.BytesIO(figure_files(block, study, True)["png"]), width=_PICTURE)
        picture._inline.docPr.set("descr", printable(" ".join(panel.alt for panel in block.panels)))
        # A frame at the right margin, past which the text flows.
        frame = {qn(f"w:{name}"): value for name, value in _FRAME.items()}
        document.paragraphs[-1]._p.get_or_add_pPr().append(OxmlElement("w:framePr", frame))
        return
    if block.title:
        document.add_heading(printable(block.title), 2)
    if isinstance(block, Bullets):
        for item in block.items:
            document.add_paragraph(printable(item), "List Bullet")
    elif block.rows:
        _add_table(document, block)


def _add_table(document: Any, block: Table) -> None:
    headings = [heading for heading, cell in block.rows[0].items() if not isinstance(cell, Strip)]
    table = document.add_table(0, len(headings), "Table Grid")
    # The first column holds names, and so is twice as wide.
    share = (_PAGE[0] - 2 * _MARGIN) / (len(headings) + 1)
    for at, column in enumerate(table.columns):
        column.width = Mm(share if at else 2 * share)
    table.autofit = False
    for cell, heading in zip(table.add_row().cells, headings, strict=True):
        cell.paragraphs[0].paragraph_format.space_after = Pt(1)
        _write(cell.paragraphs[0], heading, is_small=True).bold = True
    for row in block.rows:
        for cell, content in zip(table.add_row().cells, _cells(row, headings), strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.paragraph_format.space_after = Pt(1)
            _write(paragraph, content.text, is_warning=content.warning)
            if content.detail:
                _write(paragraph, f"\n{content.detail}", is_small=True)
    # Word joins tables that have no paragraph between them.
    below = document.add_paragraph()
    _write(below, block.caption, is_small=True)
    if not block.caption:
        below.paragraph_format.line_spacing = Pt(2)


def _cells(row: Mapping[str, Any], headings: Iterable[str]) -> list[Cell]:
    return [cell if isinstance(cell := row[heading], Cell) else Cell(cell) for heading in headings]


def _write(paragraph: Any, text: str, is_small: bool = False, is_warning: bool = False) -> Any:
    run = paragraph.add_run(printable(text))
    if is_small:
        run.font.size = _SMALL
    if is_small or is_warning:
        run.font.color.rgb = _ALARM if is_warning else _GREY
    return run
