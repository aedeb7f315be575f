"""The one exception tree of the project."""


class MmaccessError(Exception):
    """Base of every error that mmaccess raises on purpose. Its text is one sentence for the user."""


class InputError(MmaccessError, ValueError):
    """A shape, value or option is wrong. The text says what was expected and what came."""


class UnknownFormatError(InputError):
    """The bytes are in no format that mmaccess reads."""


class LimitError(InputError):
    """The input is past a configured limit."""


class MissingExtraError(MmaccessError, ImportError):
    """An optional dependency is not installed."""
