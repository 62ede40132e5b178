"""Digests of the code that a user's model imports from outside its folder, which does not travel with the study."""

import ast
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from ..runtime.code_version import sources_in, version_of
from ..studies.model_files import is_installed
from ..studies.study import Study

_first_seen: dict[str, str] = {}


def imported_code(study: Study) -> dict[str, str]:
    """A digest of each package that the model imports, and of what those import in turn, unless they are installed."""
    waiting = list(_imports_in(content for name, content in study.model_files.items() if name.endswith(".py")))
    module, colon, _ = study.settings.model.partition(":")
    if colon and not module.endswith(".py"):
        waiting.append(module.partition(".")[0])
    versions = {}
    helpers = [name.partition("/")[0].removesuffix(".py") for name in study.model_files if name.endswith(".py")]
    seen = {"prepcal", *sys.stdlib_module_names, *helpers}
    while waiting:
        name = waiting.pop()
        if name not in seen and (files := _files_of(name)):
            versions[name] = version_of(files)
            if not is_installed(files[0]):
                waiting += _imports_in(file.read_bytes() for file in files)
        seen.add(name)
    return dict(sorted(versions.items()))


def changed_since_import(study: Study) -> list[str]:
    """Those packages that were edited after this process first ran a study with them, and so are out of date in it."""
    return [name for name, now in imported_code(study).items() if _first_seen.setdefault(name, now) != now]


def _imports_in(sources: Iterable[bytes]) -> Iterator[str]:
    for source in sources:
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    yield node.module.partition(".")[0]


def _files_of(package: str) -> list[Path]:
    try:
        spec = find_spec(package)
    except ValueError:  # A module that was made in memory.
        return []
    if spec is None:
        return []
    files = [file for folder in spec.submodule_search_locations or () for file in sources_in(Path(folder))]
    return [file for file in files or [Path(spec.origin or "")] if file.is_file()]
