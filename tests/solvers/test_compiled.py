import subprocess
import sys

CALL = """
import sys
import seispipe.pipeline.run
from seispipe.solvers.compiling.lanes import aligned_empty
print("numba" in sys.modules)
aligned_empty(2, 16)
print("numba" in sys.modules, sum(aligned_empty.function.stats.cache_hits.values()))
"""


def test_numba_is_loaded_by_the_first_compiled_call_and_a_later_process_finds_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    runs = [subprocess.check_output([sys.executable, "-c", CALL], text=True).split() for _ in range(2)]
    assert runs == [["False", "True", "0"], ["False", "True", "1"]]
