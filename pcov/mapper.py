"""How code that knows of no pool lets one share its work."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

# Like the built-in map. The pipeline passes one that spreads the calls over a pool.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
