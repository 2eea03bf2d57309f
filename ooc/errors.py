"""What can go wrong, each with the exit status that the command gives for it."""


class OocError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1


class InputError(OocError):
    """Bad input or usage."""

    exit_status = 2


class SingularError(OocError):
    """The observations and the datum leave some coordinates undetermined."""

    exit_status = 3


class NotConvergedError(OocError):
    """The iteration ended with more than the tolerance left. Its results are written, and marked."""

    exit_status = 3


class UnmetLimitsError(OocError):
    """No allowed repetitions meet the limits."""

    exit_status = 3


class ResourceError(OocError):
    """Too little memory or disk, or a cluster that cannot do the work."""

    exit_status = 4


class DoesNotFit(ResourceError):
    """Known from an estimate, before the work that would not fit."""


class DamagedRunError(OocError):
    """A stored file is missing or fails its checksum."""

    exit_status = 4

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message, name)
        self.name = name

    def __str__(self) -> str:
        return str(self.args[0])


class Stopped(KeyboardInterrupt):
    """A signal ended the run, which can be resumed."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.exit_status = 128 + signal_number
