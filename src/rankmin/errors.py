"""The one exception that bad input raises."""


class InputError(ValueError):
    """A problem, an argument or a file cannot be understood; the message says what to change."""
