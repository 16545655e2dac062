"""Writing a file so that a failure never damages the one that it replaces."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds.

    Write to it through Python: HDF5 crashes on a full disk. An `OSError` names `path`, and no temporary file stays.
    """
    final = Path(path).expanduser()
    temporary = final.parent / f".{final.name[:50]}.{uuid.uuid4().hex[:8]}.tmp"  # 50 characters can take 200 bytes
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(final)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(final)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
