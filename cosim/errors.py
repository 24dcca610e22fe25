"""The exceptions. Each message names the file, the cause and the cure."""


class CosimError(Exception):
    """Anything that cosim refuses or cannot finish."""


class InputError(CosimError, ValueError):
    """A file, setting or argument cannot be used."""


class SumoError(CosimError):
    """SUMO reported an error or crashed."""
