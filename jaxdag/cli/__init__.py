"""The `jaxdag` command: flags in, files out.

Each command's module is imported only when it runs, so that `--help` is instant and `check` never starts JAX.
"""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from jaxdag.cli import console
from jaxdag.cli.flags import parse

FAILED, BAD_INPUT = 1, 2
SIGNALLED = 128  # plus the number of the signal, as in a shell
_LAST_WORDS = {signal.SIGINT: "Interrupted.", signal.SIGTERM: "Terminated."}
_GRACE_SECONDS = 1.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    console.prepare_streams()
    # JAX would take three quarters of a GPU that others may share. It reads this when it first meets the card.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with _interruptible(), warnings.catch_warnings():
        console.show_warnings_as_lines()
        try:
            flags = parse(arguments)
            import_module(f"jaxdag.cli.{flags.command}").run(flags)
            sys.stdout.flush()
        except BrokenPipeError:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, ImportError, MemoryError, OSError) as error:
            return _fail(error, BAD_INPUT)
        except RuntimeError as error:  # a lost process of a cluster, or a device that failed
            return _fail(error, FAILED)
    return 0


def _fail(error: Exception, status: int) -> int:
    if isinstance(error, OSError) and error.filename:
        console.error(f"{error.filename}: {error.strerror}.")
    elif isinstance(error, MemoryError) and not str(error):
        console.error("Out of memory. Keep fewer variables with `top` or `columns`.")
    else:
        console.error(str(error))
    if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
        os._exit(status)  # an orderly exit would wait for the other processes
    return status


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C or SIGTERM unwinds, so that half-written files go, and then exits without waiting for compiled code."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    status = 0

    def interrupt(number: int, _: object) -> None:
        nonlocal status
        if not status:
            status = SIGNALLED + number
            console.fall_silent(_LAST_WORDS[signal.Signals(number)])
            # An import or a garbage collector's callback can swallow the exception.
            threading.Timer(_GRACE_SECONDS, os._exit, [status]).start()
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, interrupt) for number in _LAST_WORDS}
    try:
        yield
    finally:
        if status:
            os._exit(status)
        for number, handler in previous.items():
            signal.signal(number, handler)
