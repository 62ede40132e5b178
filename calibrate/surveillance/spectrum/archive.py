"""A Spectrum file is a zip. The members that we need are read into memory, each up to a limit."""

import io
import os
import zipfile
import zlib
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from ....core.errors import InputError, did_you_mean
from ....core.notices import fault
from ...tables import Source

# In megabytes. The largest that we have seen are 0.01, 11 and 1.2.
_LIMITS = {".pjn": 1, ".dp": 64, ".xml": 48}
_MOST_ARCHIVE = 500
# The list of members is read in one piece, and takes about twenty times its size in memory.
_MOST_DIRECTORY = 1
# The other methods cannot be stopped part of the way through inflating.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, OSError, ValueError)
_MEGABYTE = 10**6
_CHUNK = 2**19


class _ShortReads(io.FileIO):
    """A file that refuses to be read in pieces as large as a zip's list of very many members."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MOST_DIRECTORY * _MEGABYTE:
            raise InputError(fault("spectrum.too_many_members"))
        return super().read(size)


def is_spectrum_file(source: Source) -> bool:
    """Whether a path is named as a Spectrum file, or is a zip with a projection in it under any other name."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.suffix.lower() == ".pjnz":
        return not path.is_dir()
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        return False
    try:
        with _opened(path) as archive:
            return bool(_named(archive, ".pjn") or _named(archive, ".dp"))
    except InputError:
        return False


def read_members(path: Path) -> dict[str, bytes]:
    """The .PJN, the .DP and, if there is one, EPP's .xml, each by its suffix in lower case."""
    with _opened(path) as archive:
        found = {suffix: _named(archive, suffix) for suffix in _LIMITS}
        for suffix in (".pjn", ".dp"):
            if not found[suffix]:
                inner = [member.filename for member in _named(archive, ".pjnz")]
                raise InputError(fault("spectrum.no_member", suffix=suffix.upper(), inner=inner))
        stem = PurePosixPath(found[".dp"][0].filename).stem.casefold()
        # Other programs may leave an .xml beside EPP's, which is named as the projection is.
        namesakes = [member for member in found[".xml"] if PurePosixPath(member.filename).stem.casefold() == stem]
        found[".xml"] = namesakes or found[".xml"]
        for members in found.values():
            if len(members) > 1:
                raise InputError(fault("spectrum.several_members", names=[member.filename for member in members]))
        return {suffix: _inflate(archive, members[0], _LIMITS[suffix]) for suffix, members in found.items() if members}


@contextmanager
def _opened(path: Path) -> Generator[zipfile.ZipFile]:
    """The zip. Whatever goes wrong with it within the block is a fault of the file."""
    try:
        file = _ShortReads(path)
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*") if entry.is_file()]
        raise InputError(fault("table.no_file", suggestion=did_you_mean(path.name, beside, or_list=False))) from None
    except OSError as error:
        raise InputError(fault("table.unreadable", reason=error.strerror)) from error
    with file:
        if path.stat().st_size > _MOST_ARCHIVE * _MEGABYTE:
            raise InputError(fault("spectrum.too_large", megabytes=_MOST_ARCHIVE))
        try:
            with zipfile.ZipFile(file) as archive:
                yield archive
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(fault("spectrum.damaged")) from error


def _named(archive: zipfile.ZipFile, suffix: str) -> list[zipfile.ZipInfo]:
    """The members with this suffix, but for EPP's templates and the shadows that macOS adds."""
    members = []
    for member in archive.infolist():
        path = PurePosixPath(member.filename.replace("\\", "/").lower())
        if path.suffix == suffix and "epptmplt" not in path.parts and not path.name.startswith("._"):
            members.append(member)
    return members


def _inflate(archive: zipfile.ZipFile, member: zipfile.ZipInfo, megabytes: int) -> bytes:
    if member.file_size > megabytes * _MEGABYTE:
        raise InputError(fault("spectrum.member_too_large", name=member.filename, megabytes=megabytes))
    if member.flag_bits & 1 or member.compress_type not in _METHODS:
        raise InputError(fault("spectrum.member_sealed", name=member.filename))
    # Read in pieces, a member that understates its size stops there, and fails its checksum.
    with archive.open(member) as stream:
        return b"".join(iter(lambda: stream.read(_CHUNK), b""))
