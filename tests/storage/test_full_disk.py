"""A limit on the size of files refuses a write as a full disk does."""

import errno
from contextlib import contextmanager

import pytest

from jaxdag.storage.export import write_csv, write_graphml
from jaxdag.storage.graphml import write_consensus_graphml
from tests.views.posteriors import weather

resource = pytest.importorskip("resource")

WRITERS = {
    "posterior": lambda posterior, path: posterior.save(path),
    "report": lambda posterior, path: posterior.report(path),
    "table": lambda posterior, path: write_csv(posterior.edges(), path),
    "networks": lambda posterior, path: write_graphml(posterior._result, path),
    "consensus": lambda posterior, path: write_consensus_graphml(posterior._result, path),
}


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_refused_write_is_an_oserror_that_leaves_the_earlier_file_alone(write, tmp_path):
    posterior, path = weather(), tmp_path / "result"
    write(posterior, path)
    earlier = path.read_bytes()
    for size in (0, len(earlier) // 2):
        with pytest.raises(OSError) as refusal, room_for(size):
            write(posterior, path)
        assert (refusal.value.errno, refusal.value.filename) == (errno.EFBIG, str(path))
        assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], earlier)
