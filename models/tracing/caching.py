"""What every cache of machine code shares: a digest of the code that writes it, and the switch that turns it off."""

import os
import sys
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

import pytensor
from numba import njit

from .internals import set_cache_key, use_own_cache_files


def is_plain() -> bool:
    """Whether the user has asked for PyTensor alone: nothing fused, and no compiled code read from disk or kept."""
    return os.environ.get("PREPCAL_PLAIN", "").strip().lower() not in ("", "0", "false", "no", "off")


def is_caching() -> bool:
    """Whether machine code is read from disk and kept there."""
    return bool(pytensor.config.numba__cache) and not is_plain()


def digest(*parts: object) -> str:
    """A hash of the parts' `repr`, the same in every process."""
    return sha256(repr(parts).encode()).hexdigest()


def sources_beside(file: str) -> str:
    """A digest of the source in a file's folder and below. Take it on import, while that is the code which runs."""
    return digest(*(source.read_bytes() for source in sorted(Path(file).parent.rglob("*.py"))))


TRACER_VERSION = digest(sources_beside(__file__), sys.version)


def jit_with_key(function: Callable[..., Any], key: str, **options: Any) -> Any:
    """`numba.njit`, cached under `key`. Numba's own key would see no file but the function's."""
    set_cache_key(function, key)
    compiled = njit(cache=is_caching(), nogil=True, **options)(function)
    if is_caching():
        use_own_cache_files(compiled)
    return compiled
