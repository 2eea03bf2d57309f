"""A run's folder: what run it holds, how far that has come, and who is working on it."""

import fcntl
import os
import shutil
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ooc.errors import DamagedRunError, InputError, ResourceError
from ooc.result_files import RESULT_FILES
from ooc.store import documents
from ooc.store.atomic import PARTIAL


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.store = self.path / "store"
        self._identity, self._state, self._progress = (
            self.store / f"{name}.json" for name in ("run", "state", "progress")
        )
        self._lock = self.store / "ooc.lock"

    @property
    def begun(self) -> bool:
        return self._identity.exists() or self._state.exists()

    def require_run(self) -> None:
        if not (self.begun and self._is_ours()):
            raise InputError(f"{self.path} holds no run; start one with `ooc adjust INPUT --out {self.path}`")

    def claim(self) -> None:
        """Make the folder, unless that could harm someone else's files."""
        try:
            if self.path.exists() and not self._is_ours():
                foreign = [each for each in self.path.iterdir() if each != self.store or any(each.iterdir())]
                if foreign:
                    raise InputError(
                        f"{self.path} holds files that are not a run's, such as {foreign[0].name}; choose another --out"
                    )
            self.store.mkdir(parents=True, exist_ok=True)
        except (NotADirectoryError, FileExistsError):
            raise InputError(f"{self.path} is not a folder that a run could use; choose another --out") from None
        except OSError as error:
            raise ResourceError(f"cannot make {self.path}: {error.strerror}") from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process ends, however it ends."""
        try:
            lock = self._lock.open("a")
        except OSError as error:
            raise ResourceError(f"cannot write to {self.store}: {error.strerror}") from None
        with lock:
            for patience in range(5, -1, -1):  # `ooc status` holds the lock for an instant
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    if not patience:
                        who = self.progress().get("process", "another process")
                        raise InputError(f"{self.path} is in use by {who}; wait for it, or stop it") from None
                    time.sleep(0.05)
                except OSError as error:
                    raise ResourceError(
                        f"cannot lock {self._lock}: {error.strerror}; use a file system with locks"
                    ) from None
            yield

    def is_live(self) -> bool:
        try:
            with self._lock.open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def identity(self) -> dict[str, Any]:
        try:
            return documents.load(self._identity)
        except DamagedRunError as damage:
            raise DamagedRunError(f"{damage}; start afresh with `ooc adjust` and --overwrite") from None

    def save_identity(self, identity: dict[str, Any]) -> None:
        documents.save(self._identity, identity)

    def state(self) -> dict[str, Any]:
        return documents.load(self._state) if self._state.exists() else {}

    def save_state(self, state: dict[str, Any]) -> None:
        documents.save(self._state, state)

    def progress(self) -> dict[str, Any]:
        with suppress(DamagedRunError):
            return documents.load(self._progress)
        return {}

    def publish_progress(self, progress: dict[str, Any]) -> None:
        process = f"process {os.getpid()} on {socket.gethostname()}"
        documents.save(self._progress, progress | {"process": process, "time": time.time()}, durable=False)

    def has_results(self) -> bool:
        return (self.path / "summary.json").exists()

    def require_apart(self, files: Iterable[Path]) -> None:
        """Input tables have the same names as results, which a run removes."""
        results = {self.path.resolve() / name for name in RESULT_FILES}
        for file in files:
            if file.resolve() in results or file.resolve().is_relative_to(self.store.resolve()):
                raise InputError(f"the run would overwrite its input {file}; choose another --out")

    def remove_results(self) -> None:
        for name in RESULT_FILES:
            (self.path / name).unlink(missing_ok=True)

    def clear(self) -> None:
        """Remove the run, and leave any file that the user has put beside it."""
        self.remove_results()
        # The identity goes last, so that what a kill leaves behind is never taken for another run's.
        for path in sorted(self.store.iterdir(), key=lambda path: (path == self._identity, path == self._state)):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif path != self._lock:
                path.unlink()

    def remove_partial_files(self, scratch: Path) -> None:
        pattern = f".*{PARTIAL}"
        for path in {*self.path.glob(pattern), *self.store.rglob(pattern), *scratch.rglob(pattern)}:
            path.unlink(missing_ok=True)

    def _is_ours(self) -> bool:
        with suppress(DamagedRunError):
            return self._lock.exists() or bool(self.identity())
        return False
