"""The manual as a site, by Sphinx. `make docs` builds it, and it needs no network."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import pcov
from pcov.sources.box.keys import Config
from pcov.sources.maps.keys import MapConfig
from pcov.sources.survey.keys import SurveyConfig

project, release = "pcov", pcov.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
html_theme, html_title = "furo", f"pcov {release}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["site"], ["manual.css"]
html_math_renderer = "mathml"

_ROUTES = {"Boxes": Config, "Surveys": SurveyConfig, "Maps": MapConfig}
_SECTIONS = ["output", "input", "bins", "theory", "fit", "covariance"]
_TYPES = {"array": "list", "boolean": "true or false", "integer": "whole number", "object": "table", "string": "text"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _render_equation(page: Any, node: nodes.math_block) -> None:
    """As MathML, which browsers draw by themselves. Its label is its anchor."""
    formula, _, label = node.astext().partition(r"\tag")
    label = label.strip("{}\n ")
    parts = "".join(convert(each, display="block") for each in formula.split(r"\qquad"))  # so that a line can wrap
    tag = f'<a id="{label}" href="#{label}">({label})</a>' if label else ""
    page.body.append(f'<div class="equation"><div>{parts}</div>{tag}</div>')
    raise nodes.SkipNode


def _render_inline(page: Any, node: nodes.math) -> None:
    page.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _keys(schema: dict, definitions: dict, prefix: str = "") -> Iterator[tuple[str, list[dict]]]:
    for name, own in schema.get("properties", {}).items():
        options = [_resolved(each, definitions) for each in own.get("anyOf", [own])]
        if prefix or not any("properties" in each for each in options):  # else it is a section
            yield prefix + name, options
        for table in (each for each in options if "properties" in each):
            yield from _keys(table, definitions, f"{prefix}{name}.")


def _resolved(option: dict, definitions: dict) -> dict:
    return definitions[option["$ref"].rpartition("/")[2]] if "$ref" in option else option


def _takes(option: dict) -> str:
    if choices := option.get("enum") or ([option["const"]] if "const" in option else None):
        return ", ".join(f"`{each}`" for each in choices)
    kind = option.get("type", "anything")
    return _TYPES.get(kind, kind) + ",".join(
        f" {sign} {option[key]:g}" for key, sign in _BOUNDS.items() if key in option
    )


def _meanings(route: str) -> dict[str, list[str]]:
    """The meaning and the default of each key, from the manual's own tables. A route's own come last."""
    sections = re.split(r"^## ", Path(__file__).with_name("configuration.md").read_text(), flags=re.MULTILINE)
    lines = "".join(sorted(sections, key=lambda each: each.startswith(route))).splitlines()
    rows = [re.split(r" ?(?<!\\)\| ?", line)[1:-1] for line in lines if line.startswith("| `")]
    rows = [[cell.replace("](#", "](configuration.md#") for cell in row] for row in rows if len(row) == 3]
    return {key: row[1:] for row in rows for key in re.findall(r"`([\w.]+)`", row[0])}


def _table_of_keys(route: str) -> str:
    schema, meanings = _ROUTES[route].model_json_schema(), _meanings(route)
    keys = sorted(_keys(schema, schema["$defs"]), key=lambda each: _SECTIONS.index(each[0].partition(".")[0]))
    lines = [f"\n## {route}\n", "| Key | Takes | Meaning |", "|---|---|---|"]
    for key, options in keys:
        takes = " or ".join(_takes(each) for each in options if each.get("type") != "null")
        meaning, default = meanings.get(key) or (f"a part of `{key.rpartition('.')[0]}`", "")
        if default:
            meaning += ". It is required" if default == "required" else f". Default: {default}"
        lines.append(f"| `{key}` | {takes} | {meaning} |")
    return "\n".join(lines) + "\n"


def _python_names() -> str:
    directives = (
        f".. autoclass:: pcov.{name}\n   :members:" if name[0].isupper() else f".. autofunction:: pcov.{name}"
        for name in sorted(pcov.__all__, key=lambda name: (name[0].isupper(), name))
        if callable(getattr(pcov, name))
    )
    return "\n```{eval-rst}\n" + "\n\n".join(directives) + "\n```\n"


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../README.md", "](index.md")
    if page == "every-key":
        source[0] += "".join(map(_table_of_keys, _ROUTES))
    if page == "every-name":
        source[0] += _python_names()


def _keep_bars(app: Sphinx, kind: str, name: str, documented: Any, options: Any, lines: list[str]) -> None:
    """|q| is a length, and no substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_render_inline, None), (_render_equation, None))
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _keep_bars)
