"""The command line, and its exit codes."""

import atexit
import gc
import inspect
import os
import signal
import sys
from typing import Any

from ...core.errors import InputError
from ...core.notices import fault
from ...core.wording import remedies_spelt
from .commands import app
from .spelling import Flags

_BAD_INPUT = 2
_MACHINE_FAULT = 1


@remedies_spelt(Flags())
def main() -> None:
    """Run the command in `sys.argv`, and exit."""
    # Chains and batches fill the cores with threads of their own.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # The libraries make a million objects on import, and each pass of the collector visits them all.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # ArviZ inspects the stack on import, and each frame of the import system would be looked for in every module.
    for name in ("importlib._bootstrap", "importlib._bootstrap_external", "runpy"):
        inspect.modulesbyfile.setdefault(f"<frozen {name}>", name)
    signal.signal(signal.SIGTERM, _interrupt)
    # A closed terminal sends this. Windows has no such signal, and `nohup` asks that it be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, _interrupt)
    stream: Any = sys.stdout
    stream.reconfigure(errors="replace")  # A legacy console cannot show every name.
    try:
        app(prog_name="prepcal")
    except InputError as error:
        _stop(_BAD_INPUT, *error.faults)
    except BrokenPipeError:
        sys.exit(_MACHINE_FAULT)
    except MemoryError:
        _stop(_MACHINE_FAULT, str(fault("cli.out_of_memory")))
    except OSError as error:
        _stop(_MACHINE_FAULT, str(fault("cli.machine_fault", reason=error)))


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt


def _stop(code: int, *messages: str) -> None:
    for message in messages:
        print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)
