"""Self-contained HTML pages. Whatever came from a user is escaped by the template engine."""

import base64
import io
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

import pcov
from pcov.covariance.result import Covariance
from pcov.report import figures
from pcov.store.atomic import write_atomically


def rendered(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=130)
    return content.getvalue()


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = Environment(loader=PackageLoader("pcov.report", "."), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template(template).render(version=pcov.__version__, **values)
    write_atomically(path, page.encode(errors="backslashreplace"))


def write_report(covariance: Covariance, path: Path) -> None:
    shown = [
        {"caption": draw.__doc__, "png": base64.b64encode(rendered(draw(covariance), "png")).decode()}
        for draw in (figures.variances, figures.correlation)
    ]
    write_page(path, "report.html", covariance=covariance, figures=shown)
