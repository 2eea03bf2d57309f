"""The settings of the whole process that a run needs. The host gets them back when the last run in it has ended."""

import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from ooc.runtime.memory import reusing_freed

# A thread that comes out of a kernel would wait 5 ms for the GIL, longer than most kernels run.
_SWITCH_INTERVAL_S = 2e-4


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)

    return list(ThreadpoolController().lib_controllers)


def use_one_blas_thread() -> None:
    """Under MKL and OpenMP this holds for the calling thread alone, so each thread of ours calls it."""
    for library in _libraries():
        library.set_num_threads(1)


class _Process:
    def __init__(self) -> None:
        self.lock, self.borrowers, self.undo = threading.Lock(), 0, ExitStack()
        self.process_wide: list[Any] = []  # the libraries whose limit is not a thread's own

    def borrow(self) -> None:
        self.undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self.undo.enter_context(reusing_freed())
        # Arrow's own allocator keeps freed memory where release_freed cannot reach it.
        self.undo.callback(pa.set_memory_pool, pa.default_memory_pool())
        pa.set_memory_pool(pa.system_memory_pool())
        before = {library: threads for library in _libraries() if (threads := library.get_num_threads()) != 1}
        use_one_blas_thread()
        with ThreadPoolExecutor(1) as other:
            self.process_wide = [each for each in before if other.submit(each.get_num_threads).result() == 1]
        for library in self.process_wide:
            self.undo.callback(library.set_num_threads, before[library])

    def after_fork(self) -> None:
        """The threads that borrowed are gone."""
        self.undo.close()
        self.lock, self.borrowers = threading.Lock(), 0


_process = _Process()
os.register_at_fork(after_in_child=_process.after_fork)


@contextmanager
def borrowed_settings() -> Iterator[None]:
    with _process.lock:
        before, pid = [(library, library.get_num_threads()) for library in _libraries()], os.getpid()
        if not _process.borrowers:
            _process.borrow()
        _process.borrowers += 1
        use_one_blas_thread()
    try:
        yield
    finally:
        with _process.lock:
            for library, threads in before:
                if library not in _process.process_wide:
                    library.set_num_threads(threads)
            if os.getpid() == pid:
                _process.borrowers -= 1
            if not _process.borrowers:
                _process.undo.close()
