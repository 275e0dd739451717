"""The direction of imports, and what each part of the package may touch. See docs/architecture.md."""

import ast
import re
import tomllib
from collections import Counter

import pytest

import pcov
from tests.support.helpers import ROOT, launch

MANUAL = (ROOT / "docs" / "architecture.md").read_text()
ONLY_USER = {
    "mpi4py": "parallel",
    "mpi4py_fft": "parallel",
    "schwimmbad": "parallel",
    "matplotlib": "report",
    "abacusnbody": "formats",
}
MODULES = {path.relative_to(ROOT / "pcov"): ast.parse(path.read_text()) for path in (ROOT / "pcov").rglob("*.py")}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layers():
    """From the manual's table: what each part may import, the root's shared modules included."""
    rows = re.findall(r"^\| (`.*) \| .* \|(.*)\|$", MANUAL.partition("\n## ")[0], re.MULTILINE)
    names = [[set(re.findall(r"`(\w+)/?`", cell)) for cell in row] for row in rows]
    shared, above, allowed = names[0][0], set(), {}
    for (parts, named), (_, words) in zip(names, rows, strict=True):
        allowed |= dict.fromkeys(parts, shared | parts | named | (above if "all above" in words else set()))
        above |= parts
    return allowed


def test_imports_point_the_way_that_the_manual_says():
    allowed, wrong = layers(), []
    for path, tree in MODULES.items():
        part = path.with_suffix("").parts[0]
        for package, *rest in imported(tree):
            upward = package == "pcov" and part in allowed and rest[0] not in allowed[part]
            if upward or ONLY_USER.get(package, part) != part:
                wrong.append(f"{path} imports {package}.{rest}")
    assert not wrong
    assert {path.with_suffix("").parts[0] for path in MODULES} == allowed.keys() | {"__init__", "__main__"}


def test_no_folder_is_crowded_and_no_name_has_two_meanings():
    modules = [path for path in MODULES if path.stem != "__init__"]
    assert max(Counter(path.parent for path in modules).values()) <= 15
    names = [path.stem for path in modules] + [path.parent.name for path in MODULES.keys() - modules]
    classes = [node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(names + classes).items() if count > 1]


def test_the_code_and_the_manual_have_the_same_equations():
    labels = re.compile(r"(?<![\w)])\(([CEFGNRSW]\d+)\)")
    in_code = {label for path in MODULES for label in labels.findall((ROOT / "pcov" / path).read_text())}
    displayed = [line for page in (ROOT / "docs").glob("*.md") for line in page.read_text().splitlines()]
    in_manual = [label for line in displayed if line.startswith("    ") for label in labels.findall(line)]
    assert sorted(in_manual) == sorted(in_code)


@pytest.mark.parametrize("part", ["spectra", "inference", "survey", "covariance", "diagnostics"])
def test_the_numerical_parts_open_no_files_and_print_nothing(part):
    for tree in (tree for path, tree in MODULES.items() if path.parts[0] == part):
        assert not {"h5py", "logging", "pathlib", "warnings"} & {names[0] for names in imported(tree)}
        assert not {"open", "print"} & {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def test_help_loads_no_numerical_library():
    outcome = launch("--help", program=("-X", "importtime", "-m", "pcov")).succeeded()
    assert "demo" in outcome.out and "numpy" not in outcome.err


def test_every_public_name_exists_and_the_version_is_stated_once():
    assert all(callable(getattr(pcov, name)) for name in pcov.__all__)
    assert launch("--version").succeeded().out.split() == ["pcov", pcov.__version__]
    assert "version" in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dynamic"]
