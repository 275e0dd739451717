"""The direction of imports, and what each part of the package may touch. See docs/architecture.md."""

import ast
import tomllib

import pytest

import pcov
from tests.support.helpers import ROOT, launch

BASE = {
    "assignment",
    "binning",
    "cells",
    "counted",
    "direction",
    "errors",
    "failures",
    "jit",
    "keys",
    "mapper",
    "redshift",
    "text",
    "version",
}
NUMERICAL = {"spectra", "theory", "inference", "survey", "covariance", "diagnostics", "analysis"}
BELOW = BASE | NUMERICAL | {"parallel", "inputs"}
MAY_IMPORT = {
    **dict.fromkeys(BASE | {"parallel", "theory"}, BASE),
    "inputs": BASE | {"parallel", "theory"},
    "spectra": BASE | {"parallel"},
    "inference": BASE | {"spectra", "theory"},
    "survey": BASE | {"spectra", "theory"},
    "covariance": BASE | NUMERICAL - {"diagnostics", "analysis"},
    "diagnostics": BASE | NUMERICAL - {"analysis"},
    "analysis": BASE | NUMERICAL,
    "store": BELOW,
    "mocks": BELOW,
    "validation": BELOW | {"store", "mocks"},
    "report": BELOW | {"store", "validation"},
}
ONLY_USER = {
    "mpi4py": "parallel",
    "mpi4py_fft": "parallel",
    "schwimmbad": "parallel",
    "matplotlib": "report",
    "abacusnbody": "inputs",
}
MODULES = {path.relative_to(ROOT / "pcov"): ast.parse(path.read_text()) for path in (ROOT / "pcov").rglob("*.py")}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path, tree in MODULES.items():
        part = path.with_suffix("").parts[0]
        for package, *rest in imported(tree):
            upward = package == "pcov" and part in MAY_IMPORT and not (rest and rest[0] in MAY_IMPORT[part] | {part})
            if upward or ONLY_USER.get(package, part) != part:
                wrong.append(f"{path} imports {package}.{rest}")
    assert not wrong
    top = {"__init__", "__main__", "api", "cli", "config", "pipeline"}
    assert {path.with_suffix("").parts[0] for path in MODULES} == MAY_IMPORT.keys() | top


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
