"""Saying which sample a message is about."""

from collections.abc import Iterator
from contextlib import contextmanager

from pcov.core.rows import UNNAMED
from pcov.errors import PcovError


def of_sample(field: str, message: str) -> str:
    return message if field == UNNAMED else f"the sample {field}: {message}"


@contextmanager
def naming(field: str) -> Iterator[None]:
    try:
        yield
    except PcovError as error:
        raise type(error)(of_sample(field, str(error))) from None
