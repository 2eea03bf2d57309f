"""Does a call's work on a run that it has opened."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from ooc.run.job import Job

Outcome = TypeVar("Outcome")


def work_on(job: "Job", work: Callable[["Job"], Outcome]) -> Outcome:
    if job.options.connect:
        from ooc.queries.opening import with_parent

        with_parent(job)
    return job.repairing(work)
