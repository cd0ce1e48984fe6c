import gc
import importlib
import subprocess
import sys

from support import write

CALLEE = "from hidx.arrays import kernel\n@kernel\ndef shifted(x):\n    return x + {}\n"
CALLER = """from callee import shifted
from hidx.arrays import compiled
@compiled
def doubled(x):
    return 2 * shifted(x)
"""


def test_compiled_code_is_kept_until_a_file_that_it_calls_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write("caller.py", CALLER)
    for shift, is_kept in ((1, False), (1, True), (10, False)):
        write("callee.py", CALLEE.format(shift))
        importlib.invalidate_caches()
        doubled = importlib.import_module("caller").doubled
        assert doubled(1) == 2 * (1 + shift)
        assert bool(doubled.dispatcher().stats.cache_hits) == is_kept and gc.isenabled()
        del sys.modules["caller"], sys.modules["callee"]


def test_importing_the_solver_does_not_import_numba():
    code = "import sys, hidx.solvers.newton; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
