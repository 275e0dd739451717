"""The direction of imports, and what each part of the package may touch. See docs/architecture.md."""

import ast
import re
import tomllib
from collections import Counter

import pytest

import pcov
from tests.support.helpers import ROOT, launch

MANUAL = (ROOT / "docs" / "architecture.md").read_text()
ONLY_USERS = {
    "mpi4py": ("parallel/",),
    "mpi4py_fft": ("parallel/",),
    "schwimmbad": ("parallel/",),
    "matplotlib": (
        "drawing/",
        "report/",
        "statistics/power/showing/",
        "statistics/correlation/showing/",
        "statistics/blocks/showing/",
        "statistics/angular/showing/",
        "statistics/bispectrum/showing/",
        "validation/figures",
        "api/storing",
    ),
    "abacusnbody": ("formats/",),
}
# The paper's validation and the mocks are of boxes by their nature, and each source has its own functions in Python.
KNOW_THE_ROUTE = ("sources/", "statistics/", "store/migrations/")
OF_ONE_SOURCE = ("api/", "validation/", "pipeline/validating/", "pipeline/mocking", "__init__")
PHYSICS = ("core", "spectra", "statistics", "painting", "guards")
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
            if upward or not str(path).startswith(ONLY_USERS.get(package, "")):
                wrong.append(f"{path} imports {package}.{rest}")
    assert not wrong
    assert {path.with_suffix("").parts[0] for path in MODULES} == allowed.keys() | {"__init__", "__main__"}


def test_the_sources_and_the_statistics_stand_apart():
    apart = {
        "sources/box": "sources.survey",
        "sources/survey": "sources.box",
        "statistics/box_power": "statistics.survey_power",
        "statistics/survey_power": "statistics.box_power",
        "statistics/power": ("statistics.box_power", "statistics.survey_power"),
    }
    for folder, others in apart.items():
        trees = [tree for path, tree in MODULES.items() if path.is_relative_to(folder)]
        assert trees
        assert not [names for tree in trees for names in imported(tree) if ".".join(names[1:]).startswith(others)]


def test_nothing_else_asks_which_route_it_is_on():
    of_routes = {
        node.name
        for path, tree in MODULES.items()
        if path.parts[0] in ("sources", "statistics")
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    }
    assert {"Measurement", "SurveyConfig", "PowerDetails"} < of_routes
    asked = []
    for path, tree in ((path, tree) for path, tree in MODULES.items() if not str(path).startswith(KNOW_THE_ROUTE)):
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                asked += [
                    f"{path}: {each.id}" for each in ast.walk(node.args[1]) if getattr(each, "id", "") in of_routes
                ]
        if str(path).startswith(OF_ONE_SOURCE):
            continue
        for _, *rest in imported(tree):
            if rest[:1] in (["sources"], ["statistics"]) and rest[1] not in ("registry", "initialising"):
                asked.append(f"{path} imports {rest}")
        if path.parts[0] in ("core", "store", "pipeline", "comparing", "report", "drawing", "cli"):
            used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
            asked += [f"{path}: .{name}" for name in used & {"caps", "tracers", "is_plain_matter", "observed", "fits"}]
    assert not asked


def test_no_folder_is_crowded_and_no_class_has_two_meanings():
    modules = [path for path in MODULES if path.stem != "__init__"]
    assert max(Counter(path.parent for path in modules).values()) <= 15
    trees = [tree for path, tree in MODULES.items() if path.stem != "pickled"]  # which answers to old names
    classes = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(classes).items() if count > 1]


def test_the_code_and_the_manual_have_the_same_equations():
    labels = re.compile(r"(?<![\w)])\(([A-Z]\d+)\)")
    in_code = {label for path in MODULES for label in labels.findall((ROOT / "pcov" / path).read_text())}
    in_manual = re.findall(r"\\tag\{(\w+)\}", "".join(page.read_text() for page in (ROOT / "docs").glob("*.md")))
    assert "M1" in in_code and sorted(in_manual) == sorted(in_code)


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]) <= 29_500


@pytest.mark.parametrize("part", PHYSICS)
def test_the_numerical_parts_open_no_files_and_print_nothing(part):
    trees = [tree for path, tree in MODULES.items() if path.parts[0] == part]
    assert trees
    for tree in trees:
        assert not {"h5py", "warnings", "shutil"} & {names[0] for names in imported(tree)}
        assert not {"open", "print"} & {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert not {"open", "read_text", "read_bytes", "write_text", "write_bytes", "load", "loadtxt", "save"} & used


def test_help_loads_no_numerical_library():
    outcome = launch("--help", program=("-X", "importtime", "-m", "pcov")).succeeded()
    assert "demo" in outcome.out and "numpy" not in outcome.err


def test_every_public_name_exists_and_the_version_is_stated_once():
    assert all(callable(getattr(pcov, name)) for name in pcov.__all__)
    assert launch("--version").succeeded().out.split() == ["pcov", pcov.__version__]
    assert "version" in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dynamic"]
