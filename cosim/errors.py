"""The exceptions. Each message names the file, the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager


class CosimError(Exception):
    """Anything that cosim refuses or cannot finish."""


class InputError(CosimError, ValueError):
    """A file, setting or argument cannot be used."""


class SumoError(CosimError):
    """SUMO reported an error or crashed."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around the imports of an optional dependency."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise CosimError(
            f"This needs {error.name}, from the extra {extra!r}. In cosim's folder, run: pip install '.[{extra}]' "
            f"(or, from its git URL: pip install 'sumo-cosim[{extra}] @ git+URL')"
        ) from error
