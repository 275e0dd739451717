"""Kernels give the right answer whatever state their cache is in."""

import re
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import pytest
from numba.extending import is_jitted

import pcov
from pcov.jit import _Kernel
from tests.support.helpers import launch

FACTOR = """
from pcov.jit import compiled

@compiled(inline=True)
def factor():
    return {}
"""
QUOTA = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
SCALING = """
import sys
from factor import factor
from pcov.jit import compiled

@compiled
def scaled(x):
    return factor() * x

{}
print(scaled(eval(sys.argv[1])), "cached" if scaled.dispatcher.stats.cache_hits else "compiled")
"""


@pytest.fixture
def scale(tmp_path):
    (tmp_path / "factor.py").write_text(FACTOR.format(2))

    def run(value, **env):
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | env
        return launch(value, program=[tmp_path / "scaling.py"], env=env).succeeded().out.strip()

    (tmp_path / "scaling.py").write_text(SCALING.format(""))
    return run


def test_a_damaged_or_outdated_cache_is_replaced(scale, tmp_path):
    assert scale(3) == "6 compiled"
    (file,) = tmp_path.rglob("*.kernel")
    content = bytearray(file.read_bytes())
    content[content.index(b"\x7fELF") + 80] ^= 0xFF  # in the machine code, where unpickling notices nothing
    file.write_bytes(content)
    assert [scale(3), scale(3)] == ["6 compiled", "6 cached"]
    (tmp_path / "factor.py").write_text(FACTOR.format(10))
    assert scale(3) == "30 compiled"


def test_numbas_own_cache_runs_a_stale_callee_and_fails_on_a_full_quota(scale, tmp_path):
    """Why pcov.jit uses private names. When this fails, see whether cache=True can take their place."""

    def plain(source):
        source = source.replace("from pcov.jit import compiled", "import numba").replace(".dispatcher", "")
        return re.sub("@compiled.*", "@numba.njit(cache=True)", source)

    (tmp_path / "scaling.py").write_text(plain(SCALING.format("")))
    (tmp_path / "factor.py").write_text(plain(FACTOR.format(2)))
    assert scale(3) == "6 compiled"
    (tmp_path / "factor.py").write_text(plain(FACTOR.format(10)))
    assert scale(3) == "6 cached"  # and not 30

    (tmp_path / "scaling.py").write_text(plain(SCALING.format(QUOTA)))
    outcome = launch(3, program=[tmp_path / "scaling.py"], env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    assert "File too large" in outcome.err and not outcome.out


def test_processes_that_start_cold_together_each_keep_their_own_signature(scale):
    with ThreadPoolExecutor() as threads:
        assert list(threads.map(scale, [3, 0.25])) == ["6 compiled", "0.5 compiled"]
        assert list(threads.map(scale, [3, 0.25])) == ["6 cached", "0.5 cached"]


def test_a_full_quota_costs_only_the_cache(scale, tmp_path):
    (tmp_path / "scaling.py").write_text(SCALING.format(QUOTA))
    assert scale(3) == "6 compiled"
    assert not list(tmp_path.rglob("*.kernel"))


def test_no_folder_needs_to_be_writable(scale, tmp_path):
    # A file in each folder's place stops root too, which permissions would not.
    (blocked := tmp_path / "__pycache__").touch()
    assert scale(3, **dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], str(blocked))) == "6 compiled"
    assert not list(tmp_path.rglob("*.kernel"))


def test_an_attribute_with_a_kernels_name_is_no_call_of_it(scale, tmp_path):
    (tmp_path / "factor.py").write_text(FACTOR.replace("factor()", "real()").format("(2 + 5j).real") + "factor = real")
    assert [scale(3), scale(3)] == ["6.0 compiled", "6.0 cached"]


def test_every_kernel_of_pcov_has_a_cache():
    package = Path(pcov.__file__).parent
    files = [path for path in package.rglob("*.py") if "\n@compiled" in path.read_text()]
    modules = [import_module(".".join(path.relative_to(package.parent).with_suffix("").parts)) for path in files]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, _Kernel)}
    folders = {each.__name__: each.dispatcher.stats.cache_path for each in kernels if is_jitted(each.dispatcher)}
    assert {"_paint", "_add_products"} <= set(folders)
    assert [name for name, folder in folders.items() if folder is None] == []
