"""The exceptions that users catch."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class InfeasibleMoments(InputError):
    """No law has the stated moments."""


class MissingDependency(ImportError):
    """An optional component is not installed. The message gives the install command."""
