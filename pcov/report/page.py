"""Self-contained HTML pages. Whatever came from a user is escaped by the template engine."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from pcov.formats.atomic import write_atomically
from pcov.parallel.pool import Mapper
from pcov.version import __version__

_KINDS = ("png", "pdf")


class _Drawn(NamedTuple):
    contents: dict[str, bytes]  # by kind of file
    inches: float


@rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False})
def _drawn(subject: Any, draw: Callable[[Any], Figure | None]) -> _Drawn | None:
    if (figure := draw(subject)) is None:
        return None
    # Laid out once: with an engine, each saving would first draw it all in vain.
    figure.set_dpi(130)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    contents = {}
    for kind in _KINDS:
        figure.savefig(content := io.BytesIO(), format=kind, dpi=figure.dpi)
        contents[kind] = content.getvalue()
    return _Drawn(contents, figure.get_figwidth())


def figure_files(page: Path, draw: Callable) -> dict[str, Path]:
    return {kind: page.parent / "figures" / f"{draw.__name__}.{kind}" for kind in _KINDS}


def write_page(
    path: Path,
    template: str,
    drawings: Sequence[Callable[[Any], Figure | None]],
    subject: Any,
    mapper: Mapper = map,
    **values: Any,
) -> None:
    """Draw the figures of `subject` into the page, and save each as PDF and PNG in `figures` beside it.

    A figure's caption is its docstring, and what the value `notes` has under its name.
    """
    shown, notes = [], values.get("notes", {})
    for draw, drawn in zip(drawings, mapper(partial(_drawn, subject), drawings), strict=True):
        files = figure_files(path, draw)
        if drawn is None:
            for file in files.values():
                file.unlink(missing_ok=True)  # it would be an earlier result's
            continue
        for kind, file in files.items():
            write_atomically(file, drawn.contents[kind])
        caption = " ".join(f"{draw.__doc__ or ''} {notes.get(draw.__name__, '')}".split())
        png = base64.b64encode(drawn.contents["png"]).decode()
        shown.append({"name": draw.__name__, "caption": caption, "png": png, "width": 96 * drawn.inches})
    environment = Environment(loader=PackageLoader("pcov.report", "."), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template(template).render(version=__version__, figures=shown, **values)
    write_atomically(path, page.encode(errors="backslashreplace"))
