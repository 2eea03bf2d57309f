"""Does a call's work on a run that it has opened."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ooc.places import Inputs, as_paths

if TYPE_CHECKING:
    from ooc.run.job import Job

Outcome = TypeVar("Outcome")


@contextmanager
def as_files(inputs: Inputs, run: Path | None, scratch: str | None = None) -> Iterator[list[Path]]:
    """Tables in memory are kept in the run, if there is one."""
    if not isinstance(inputs, Mapping):
        yield as_paths(inputs)
        return
    from ooc.api import in_memory

    with in_memory.kept(inputs, run) if run else in_memory.passing(inputs, scratch) as folder:
        yield [folder]


def work_on(job: "Job", work: Callable[["Job"], Outcome]) -> Outcome:
    if job.options.connect:
        from ooc.queries.opening import with_parent

        with_parent(job)
    return job.repairing(work)
