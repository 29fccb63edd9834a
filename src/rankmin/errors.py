"""The error and the warnings that users meet."""


class InputError(ValueError):
    """A problem, an argument or a file cannot be understood; the message says what to change."""


class RefutedProofWarning(RuntimeWarning):
    """A verified point contradicted a bound, which was dropped. The result is still right."""


class FailedTryWarning(RuntimeWarning):
    """One try broke down numerically. It is in the history, and the search went on."""


class DomainWarning(UserWarning):
    """The answer rests on a limit that an atom implies, and that the model does not state."""


class ExportWarning(UserWarning):
    """An exported model rests on an assumption, or may misbehave in a simulator."""
