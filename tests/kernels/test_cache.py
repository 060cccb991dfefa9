"""Each run imports a small package afresh, as a new process would, and finds only the files."""

import importlib
import os
import pkgutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.extending import is_jitted

import volcast
from volcast.kernels import cache
from volcast.kernels.fingerprint import UnknownValueError, fingerprint

SOURCES = {
    "constants": """
import enum, typing, numpy as np
SCALE, TABLE, OFFSET, UNUSED = 2.0, np.array([1.0, 5.0]), 10, 0
class Flag(enum.IntEnum):
    THIN = 4
class Pair(typing.NamedTuple):
    low: float
    high: float
PAIR = Pair(1.0, 3.0)
""",
    "helper": """
from volcast.numeric import kernel
import constants
from constants import SCALE, TABLE, Flag
@kernel
def inner(x, power=1):
    return SCALE * x**power + TABLE[1] + constants.OFFSET + Flag.THIN.value
""",
    "caller": """
from volcast.numeric import kernel
from helper import inner
@kernel
def outer(pair):
    return inner(pair.high)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    class Package:
        folder = tmp_path / "cache"

        def edit(self, name, old, new):
            text = (path := tmp_path / f"{name}.py").read_text()
            assert old in text
            path.write_text(text.replace(old, new))

        def load(self):
            for name in SOURCES:
                sys.modules.pop(name, None)
            return importlib.import_module("caller").outer, sys.modules["constants"].PAIR

        def run(self):
            """The result, and whether it came from the cache."""
            outer, pair = self.load()
            return outer(pair), bool(outer.stats.cache_hits)

    for name, text in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "_folder", lambda: Package.folder)
    yield Package()
    for name in SOURCES:
        sys.modules.pop(name, None)


def test_an_upgrade_in_place_gives_the_new_numbers(package, tmp_path):
    def run(_=None):
        code = "from caller import *; from constants import *; x = outer(PAIR)"
        code += "; print(x, len(outer.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(package.folder)}
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    with ThreadPoolExecutor() as pool:  # one compiles, and the other waits for it
        assert sorted(pool.map(run, range(2))) == [["25.0", "0"], ["25.0", "1"]]
    package.edit("helper", "SCALE * x", "3 * SCALE * x")
    assert run() == ["37.0", "0"]


@pytest.mark.parametrize(
    ("edit", "noticed"),
    [
        (("helper", "+ TABLE", "- TABLE"), True),
        (("helper", "TABLE[1]", "TABLE[0]"), True),
        (("helper", "power=1", "power=2"), True),
        (("constants", "= 2.0", "= 2.5"), True),
        (("constants", "5.0]", "6.0]"), True),
        (("constants", "10, 0", "11, 0"), True),
        (("constants", "THIN = 4", "THIN = 8"), True),
        (("constants", "10, 0", "10, 1"), False),
        (("helper", "@kernel", "def unrelated(): ...\n# a comment\n@kernel"), False),
    ],
)
def test_an_edit_counts_if_and_only_if_the_kernel_can_see_it(package, edit, noticed):
    before = fingerprint(package.load()[0])
    package.edit(*edit)
    assert (fingerprint(package.load()[0]) != before) == noticed


def test_an_argument_whose_fields_have_changed_places_is_another_call(package):
    assert package.run() == (25, False)
    package.edit("constants", "low: float\n    high: float", "high: float\n    low: float")
    assert package.run() == (21, False)


def test_a_damaged_file_is_compiled_again_and_mended(package):
    package.run()
    for damage in (lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-4096] + bytes(4096)):
        for path in package.folder.iterdir():
            path.write_bytes(damage(path.read_bytes()))
        assert [package.run(), package.run()] == [(25, False), (25, True)]


def test_a_folder_that_cannot_be_written_costs_only_time(package):
    package.folder.write_text("a file is in the way, even for root")
    assert package.run() == (25, False)


def test_a_process_that_never_finishes_compiling_is_waited_for_only_so_long(package, monkeypatch):
    monkeypatch.setattr(cache, "_LONGEST_WAIT_SECONDS", 0.05)
    outer, pair = package.load()
    with outer._cache.exclusive((numba.typeof(pair),)):
        assert outer(pair) == 25


def test_old_versions_and_forgotten_kernels_do_not_pile_up(package):
    package.folder.mkdir()
    (forgotten := package.folder / "caller.renamed-0-0.nbc").touch()
    os.utime(forgotten, (0, time.time() - 31 * 86_400))
    for offset in (10, 11, 12):
        package.edit("constants", f"{offset}, 0", f"{offset + 1}, 0")
        assert package.run() == (offset + 16, False)
    assert not forgotten.exists()
    assert len(list(package.folder.iterdir())) == 2  # its callee has no entry of its own


def test_prebuilt_code_is_taken_only_if_it_is_this_code_and_this_processor_can_run_it(
    package, tmp_path, monkeypatch
):
    codegen = package.load()[0].targetctx.codegen()
    triple = codegen.magic_tuple()[0]
    monkeypatch.setattr(cache, "PREBUILT", tmp_path / "prebuilt")

    def run_on(model, features):
        monkeypatch.setattr(codegen, "magic_tuple", lambda: (triple, model, features))
        return package.run()

    # The code is in fact this processor's; only the keys are put to the test.
    modern = "+avx,+avx2,+bmi,+bmi2,+fma,+lzcnt,+movbe,+popcnt,+sse3,+sse4.1,+sse4.2,+ssse3"
    run_on("generic", cache.portable_features(modern))
    package.folder.rename(cache.PREBUILT)
    assert run_on("znver4", modern + ",+avx512f") == (25, True)
    assert run_on("ivybridge", modern.replace("+avx2", "-avx2")) == (25, False)
    with monkeypatch.context() as upgraded:
        upgraded.setattr(numba, "__version__", "1.0")
        assert run_on("znver4", modern) == (25, False)
    package.edit("constants", "10, 0", "11, 0")
    assert run_on("znver4", modern) == (26, False)


def test_every_kernel_has_a_fingerprint():
    modules = pkgutil.walk_packages(volcast.__path__, "volcast.")
    names = [each.name for each in modules if not each.name.endswith("__main__")]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    kernels = set(filter(is_jitted, values))
    assert len(set(map(fingerprint, kernels))) == len(kernels) > 50
    with pytest.raises(UnknownValueError):
        fingerprint(object())
