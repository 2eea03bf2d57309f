"""Recognizes input that was read in the wrong units, axes or sense, and says how to mend it. Nothing is applied."""

from collections.abc import Iterator
from contextlib import contextmanager

from ooc.errors import NotConvergedError, SingularError
from ooc.misreading.diagnosis import diagnose
from ooc.misreading.sample import Sample
from ooc.network.stored import Network
from ooc.pipeline.job import Job


@contextmanager
def suggesting_fixes(job: Job, network: Network) -> Iterator[None]:
    """Warns at once, and again in the error if the work fails: by then the warning has scrolled away."""
    observed = not job.options.planned and network.settings.frame != "linear"
    hints = job.hints = diagnose(Sample.of(job.store, network)) if observed else []
    for hint in hints:
        job.progress.warn(hint)
    try:
        yield
    except (SingularError, NotConvergedError) as error:
        error.args = ("\n".join([str(error), *(f"Probable cause: {hint}" for hint in hints)]),)
        raise
