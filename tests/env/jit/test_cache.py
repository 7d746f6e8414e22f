"""The cache of compiled code may cost a recompile, and never a run."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from d2d_env.jit.compiler import kernel

@kernel
def double(x):
    return 2 * x
"""
CALL = "import mine; print(mine.double({}), len(mine.double.stats.cache_hits))"
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


@pytest.fixture
def start(tmp_path):
    """Return a function that starts Python on some code, with an empty cache and `mine.py`."""
    (tmp_path / "mine.py").write_text(KERNEL)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda code: subprocess.Popen(
        [sys.executable, "-B", "-c", code],
        cwd=tmp_path,
        env=variables,
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process):
    return process.communicate()[0].strip()


@pytest.mark.slow
def test_a_full_disk_or_a_damaged_file_costs_one_recompile(start, tmp_path):
    assert output(start(FULL_DISK + CALL.format(2))) == "4 0"
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]

    assert output(start(CALL.format(2))) == "4 0"

    (cached,) = tmp_path.rglob("*.nbc")
    cached.write_bytes(cached.read_bytes()[:-200] + bytes(200))
    assert [output(start(CALL.format(2))) for _ in range(2)] == ["4 0", "4 1"]


@pytest.mark.slow
def test_two_first_starts_with_other_types_keep_their_own_code(start):
    for hits in (0, 1):
        both = [start(CALL.format(value)) for value in (2, 0.25)]
        assert list(map(output, both)) == [f"4 {hits}", f"0.5 {hits}"]


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one_still_simulates(start):
    code = """
import threading, d2d_env
d2d_env.set_threads(2)
def work():
    threading.main_thread().join()
    print(len(d2d_env.draw_gains("paper", 4096, seed=0)))
threading.Thread(target=work).start()
"""
    assert output(start(code)) == "4096"


# What `other.py` defines, with {} for the edit, and the kernel's expression, which gives {} back.
FROZEN = {
    "constant": ("SIZE = {}", "SIZE"),
    "attribute": ("WIDTH = {}", "other.WIDTH"),
    "array": ("TABLE = np.r_[np.zeros(2000, int), {}, np.zeros(2000, int)]", "TABLE[2000]"),
    "kernel": ("@kernel\ndef inner():\n    return {}", "inner()"),
    "callees_constant": ("DEEP = {}\n@subroutine\ndef deep():\n    return DEEP", "deep()"),
    "default": ("@inlined\ndef usual(x={}):\n    return x", "usual()"),
    "closure": ("closed = (lambda x: subroutine(lambda: x))({})", "closed()"),
    "member": ("class Goal(enum.IntEnum):\n    BEST = {}", "Goal.BEST.value"),
    "vectorised": ("@numba.vectorize\ndef each(x):\n    return x + {}", "each(0)"),
    "field_order": ("Two = namedtuple('Two', ['a b', 'b a'][{}])", "two.a"),
    "set_after_import": ("LATE = 7", "other.LATE"),
}


@pytest.mark.slow
def test_an_edit_to_anything_that_a_kernel_freezes_in_recompiles_it(start, tmp_path):
    head = "import enum, numba, numpy as np\nfrom collections import namedtuple\n"
    head += "from d2d_env.jit.compiler import inlined, kernel, subroutine\n"
    kernels = [
        f"@kernel\ndef read_{name}(two):\n    return {expression}"
        for name, (_, expression) in FROZEN.items()
    ]
    (tmp_path / "mine.py").write_text("\n".join(["import other\nfrom other import *", *kernels]))

    for value, hits in [(0, 0), (1, 0), (1, 1)]:
        definitions = [definition.format(value) for definition, _ in FROZEN.values()]
        (tmp_path / "other.py").write_text(head + "\n".join(definitions))
        code = f"""
import mine, other
other.LATE = {value}
for name in {list(FROZEN)}:
    read = getattr(mine, "read_" + name)
    print(name, read(other.Two(0, 1) if name == "field_order" else 0), len(read.stats.cache_hits))
"""
        assert output(start(code)).splitlines() == [f"{name} {value} {hits}" for name in FROZEN]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", ["caching.CompileResultCacheImpl.reduce = None", "del caching.CompileResultCacheImpl"]
)
def test_a_numba_whose_private_parts_changed_compiles_with_one_warning(start, change):
    code = f"""
import warnings
from numba.core import caching
{change}
with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    import mine
    print(mine.double(2), mine.double(0.5), sum("cannot cache" in str(w.message) for w in said))
"""
    assert output(start(code)) == "4 1.0 1"
