"""Saving a fit as it goes: first what it has learned, then its chains between sweeps."""

import json
import os
import tempfile
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from jaxdag.errors import DataError
from jaxdag.files import replacing
from jaxdag.model import Knowledge, Prior
from jaxdag.model.adaptation import Method
from jaxdag.sampling.recombination import Steps
from jaxdag.sampling.run import Settings
from jaxdag.sampling.runtime.cluster import Cluster
from jaxdag.sampling.runtime.fingerprint import Fingerprint, as_released, differences, of_request
from jaxdag.sampling.state import State
from jaxdag.study import Study

FORMAT = "jaxdag checkpoint"
VERSION = 3  # version 2 holds neither the request nor the learning; version 1 no engine's arrays or steps either
ENGINE_PREFIX, STEPS_PREFIX, LEARNING_PREFIX = "engine/", "steps/", "learning/"
# Saves are at least this far apart, and take at most this share of the time.
INTERVAL_SECONDS = 1.0
SAVING_SHARE = 0.05
_ADVICE = "It was left untouched. Give another path, or delete it to start again."


def _take(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}


def _arrays(state: State) -> dict[str, Any]:
    arrays = {field.name: getattr(state, field.name) for field in fields(state)}
    arrays |= {ENGINE_PREFIX + name: array for name, array in arrays.pop("engine_arrays").items()}
    if steps := arrays.pop("steps"):
        arrays |= {STEPS_PREFIX + name: array for name, array in Steps.union(steps)._asdict().items()}
    return arrays


def _state(arrays: dict[str, np.ndarray]) -> State:
    engine_arrays, steps = _take(arrays, ENGINE_PREFIX), _take(arrays, STEPS_PREFIX)
    own: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    return State(**own, engine_arrays=engine_arrays, steps=[Steps(**steps)] if steps else [])


class Checkpoint:
    """A zip of plain arrays, each with a checksum, that is replaced whole.

    Opening it refuses a file of another run, and a place that cannot be written. Of a `distributed` run's processes,
    all read it and the first writes it.

    Attributes:
        learning: What `save_learning` was last given, in this process or an earlier one.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        study: Study,
        knowledge: Knowledge | None,
        options: tuple[Method, Prior | str],
        settings: Settings,
        *,
        distributed: bool = True,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path, self._writes = Path(path).expanduser(), Cluster(distributed).rank == 0
        self._request = of_request(study, knowledge, *options, settings)
        self.learning: dict[str, np.ndarray] | None = None
        self._state: State | None = None
        self._score: Fingerprint | None = None
        self._due = 0.0
        if self.path.is_dir():
            raise DataError(f"The checkpoint {self.path} cannot be written (it is a folder). Give another path.")
        if os.path.exists(self.path):
            self._load(study)
        if self._writes:
            with self._writing():
                self.path.parent.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self.path.parent).close()

    def save_learning(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep these arrays, in place of any earlier ones. Chains that the file holds stay in it."""
        self.learning = {name: np.asarray(array) for name, array in arrays.items()}
        self._write(self._state)

    def resume(self, score: Fingerprint) -> tuple[State | None, bool]:
        """The saved chains, if any, and whether they sampled this very score. Later saves are of this score."""
        same = self._score is not None and not differences(score, self._score)
        self._score = score
        return self._state, same

    def save(self, state: State, *, now: bool = False) -> None:
        """Write the state, if it is time to."""
        started, self._state = time.monotonic(), state
        if now or started >= self._due:
            self._write(state)
            self._due = started + max(INTERVAL_SECONDS, (time.monotonic() - started) / SAVING_SHARE)

    def _load(self, study: Study) -> None:
        try:
            with self.path.open("rb") as stream:
                if not zipfile.is_zipfile(stream):
                    raise zipfile.BadZipFile
                stream.seek(0)
                arrays = dict(np.load(stream, allow_pickle=False))
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != FORMAT:
                raise zipfile.BadZipFile
            version = header["version"]
            if known := 1 <= version <= VERSION:
                self.learning, self._score = _take(arrays, LEARNING_PREFIX) or None, header["fingerprint"]
                self._state = _state(arrays) if arrays else None
                if version < 3:
                    changed = differences(*as_released(self._request, header["fingerprint"], study))
                else:
                    changed = differences(self._request, header["request"])
        except PermissionError as error:
            raise DataError(f"The checkpoint {self.path} cannot be read ({error.strerror}). {_ADVICE}") from error
        except Exception as error:  # a damaged zip fails in many ways
            raise DataError(f"{self.path} is damaged, or is not a jaxdag checkpoint. {_ADVICE}") from error
        if not known:
            raise DataError(f"{self.path} is a checkpoint of format {version}, which needs a newer jaxdag. {_ADVICE}")
        if changed:
            raise DataError(f"{self.path} is the checkpoint of a run that differs in {', '.join(changed)}. {_ADVICE}")

    def _write(self, state: State | None) -> None:
        if not self._writes:
            return
        header = {"format": FORMAT, "version": VERSION, "request": self._request, "fingerprint": self._score}
        arrays: dict[str, Any] = {LEARNING_PREFIX + name: array for name, array in (self.learning or {}).items()}
        arrays |= {} if state is None else _arrays(state)
        with self._writing(), replacing(self.path) as temporary, temporary.open("wb") as stream:
            np.savez(stream, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DataError(
                f"The checkpoint {self.path} cannot be written ({error.strerror}). Give another path."
            ) from error
