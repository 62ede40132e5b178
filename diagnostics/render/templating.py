"""How every page's templates are filled. The app's server starts with this, so it imports nothing heavy."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined


def templates_beside(file: str) -> Environment:
    """Those in the folder `templates` beside a module. Text is escaped, and a name that is not given is an error."""
    return Environment(
        loader=FileSystemLoader(Path(file).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
