"""The compiled loops, whatever has happened to their cache. Each run is a process of its own, as a user's is."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import seispipe.solvers.compiling

LOOP = """
from seispipe.solvers.compiling.lanes import load, repeat, store, total
from seispipe.solvers.compiling.loops import compiled
from settings import GAIN

@compiled
def loop(values):
    store(values, 0, load(values, 0) * repeat(GAIN) + repeat(1.0))
    return total(load(values, 0))
"""
CALL = """
import numpy as np
from loop import loop
print(loop(np.full(16, 2, np.float32)), sum(loop.made.function.stats.cache_hits.values()))
"""
RIGHT = 16 * (2 * 3 + 1)


class Run(NamedTuple):
    result: float
    was_cached: bool
    said: str


@pytest.fixture
def folder(tmp_path):
    """A loop, and a package that holds only a copy of what loops are written with."""
    copy = tmp_path / "seispipe/solvers/compiling"
    shutil.copytree(Path(seispipe.solvers.compiling.__file__).parent, copy, ignore=shutil.ignore_patterns("__pyc*"))
    (tmp_path / "seispipe/__init__.py").touch()
    (tmp_path / "loop.py").write_text(LOOP)
    (tmp_path / "settings.py").write_text("GAIN = 3.0")
    return tmp_path


def run(folder, before=None, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", CALL],
        cwd=folder,
        env=environment,
        text=True,
        capture_output=True,
        preexec_fn=before,
    )
    assert done.returncode == 0, done.stderr
    result, hits = done.stdout.split()
    return Run(float(result), hits == "1", done.stderr)


def cached_files(folder):
    return {path: path.read_bytes() for path in (folder / "cache").rglob("*") if path.is_file()}


def rewrite(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_numba_is_not_loaded_before_the_first_compiled_call():
    script = "import sys, seispipe.pipeline.run, seispipe.solvers.kriging; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_damaged_cache_is_compiled_again_and_mended(folder):
    assert run(folder) == (RIGHT, False, "")
    whole = cached_files(folder)
    for damage in (lambda _: b"", lambda content: content[:-900] + bytes(800) + content[-100:]):
        for path, content in whole.items():
            path.write_bytes(damage(content))
        assert run(folder) == (RIGHT, False, "")
    assert run(folder) == (RIGHT, True, "")


def test_a_full_disk_under_the_cache_gives_one_warning_that_names_it(folder):
    found = run(folder, before=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert found.result == RIGHT
    assert f"cannot be saved in {folder / 'cache'}" in found.said
    assert not cached_files(folder)


def test_a_change_to_anything_that_a_loop_uses_is_seen(folder):
    run(folder)
    rewrite(folder / "settings.py", "3.0", "4.0")
    assert run(folder)[:2] == (16 * (2 * 4 + 1), False)
    rewrite(folder / "seispipe/solvers/compiling/instructions.py", '["contract"]', "[]")
    assert run(folder)[:2] == (16 * (2 * 4 + 1), False)
    swapped = (
        "map(_deferred, _OPERATIONS)\nrepeat = compiled(lambda number: plain(number + 1))\nplain = _deferred('repeat')"
    )
    rewrite(folder / "seispipe/solvers/compiling/lanes.py", "map(_deferred, _OPERATIONS)", swapped)
    assert run(folder).result == 16 * (2 * 5 + 2)


def test_two_kinds_of_processor_share_no_file(folder):
    """So neither can overwrite the other's code, in whatever order they write."""
    run(folder)
    own = cached_files(folder)
    assert run(folder, NUMBA_CPU_NAME="generic") == (RIGHT, False, "")
    assert own.items() < cached_files(folder).items()
    assert run(folder).was_cached and run(folder, NUMBA_CPU_NAME="generic").was_cached


@pytest.mark.parametrize("fault", [("from llvmlite import ir", "from llvmlite import gone"), ('"fmul"', '"fdiv"')])
def test_vector_instructions_that_fail_give_way_to_plain_numba(folder, fault):
    rewrite(folder / "seispipe/solvers/compiling/instructions.py", *fault)
    found = run(folder)
    assert found.result == RIGHT
    assert "runs are slower" in found.said


@pytest.mark.slow
def test_the_loops_pass_their_own_tests_in_plain_numba(tmp_path):
    tests = Path(__file__).parent
    files = [tests / "test_hermitian.py", tests / "test_kriging.py", tests.parent / "methods/dips/test_run_sums.py"]
    script = (
        "import sys, pytest; sys.modules['seispipe.solvers.compiling.instructions'] = None; sys.exit(pytest.main())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert "runs are slower" in subprocess.check_output(
        [sys.executable, "-c", script, *files], env=environment, text=True
    )
