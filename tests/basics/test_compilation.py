import re
import subprocess
import sys

import numba
import psutil
import pytest
from filelock import FileLock

from pvrf_sim.basics import compilation
from pvrf_sim.forest import warm_up
from pvrf_sim.forest.kernels.data import CART


def doubled(value):
    return 2 * value


@pytest.fixture
def use_roots(tmp_path, monkeypatch):
    """Nobody can make a folder under a file, whereas root ignores permissions."""
    (tmp_path / "read-only").touch()

    def use(*names):
        monkeypatch.setattr(compilation, "_cache_roots", lambda: [tmp_path / n for n in names])
        compilation.cache_folder.cache_clear()

    yield use
    compilation.cache_folder.cache_clear()


def test_the_cache_falls_back_to_a_writable_folder_and_is_reused(use_roots, tmp_path):
    use_roots("read-only", "home")
    assert compilation.kernel(doubled)(2) == 4
    assert compilation.cache_folder().parent == tmp_path / "home"
    again = compilation.kernel(doubled)
    assert (again(3), again.stats.cache_hits.total()) == (6, 1)


@pytest.mark.parametrize("other", ["setting", "host"])
def test_each_kind_of_processor_has_its_own_lock_and_mark(use_roots, capsys, monkeypatch, other):
    def says_it_compiles():
        use_roots("home")
        warm_up.compile_forest.__wrapped__(CART)
        return "Compiling" in capsys.readouterr().err

    assert [says_it_compiles(), says_it_compiles()] == [True, False]
    first = compilation.cache_folder()
    with monkeypatch.context() as changed:
        if other == "setting":
            changed.setattr(numba.config, "CPU_NAME", "another")
        else:
            changed.setattr(compilation.llvm, "get_host_cpu_name", lambda: "another")
        assert [says_it_compiles(), says_it_compiles()] == [True, False]
        assert compilation.cache_folder() != first
    assert not says_it_compiles()


def test_without_a_writable_folder_it_compiles_and_says_so(use_roots, capsys):
    warm_up.compile_forest(CART)
    capsys.readouterr()
    warm_up.compile_forest.__wrapped__(CART)
    assert capsys.readouterr().err == ""
    use_roots("read-only")
    assert compilation.kernel(doubled)(2) == 4
    warm_up.compile_forest.__wrapped__(CART)
    assert "no folder is writable" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("algorithms", "names"),
    [({"cart"}, ["CART"]), ({"conditional"}, ["conditional"]), ({None}, ["conditional", "CART"])],
)
def test_only_the_forests_asked_for_are_compiled(use_roots, capsys, algorithms, names):
    use_roots("home")
    children = psutil.Process().children()
    for expected in (names, []):
        warm_up.compile_forest.cache_clear()
        warm_up.compile_forests(algorithms)
        assert re.findall(r"Compiling the (\w+) forest", capsys.readouterr().err) == expected
    assert psutil.Process().children() == children


def test_a_lock_that_a_killed_process_left_only_delays_compiling(use_roots, capsys, monkeypatch):
    use_roots("home")
    monkeypatch.setattr(warm_up, "_LOCK_SECONDS", 0)
    with FileLock(compilation.cache_folder() / "CART-lock"):
        warm_up.compile_forest.__wrapped__(CART)
    assert "Compiling the CART forest" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="it relies on the limit of 4,096 characters")
def test_a_folder_too_deep_for_the_caches_file_names_is_passed_over(use_roots, tmp_path):
    use_roots(("a/" * 2000)[: 4000 - len(str(tmp_path))].replace("a/" * 50, "b" * 99 + "/"), "home")
    assert compilation.kernel(doubled)(2) == 4
    assert compilation.cache_folder().parent == tmp_path / "home"


def test_only_forests_need_the_internals_of_numba():
    code = (
        "import sys, pvrf_sim as pv, pvrf_sim.comparisons.permutation_kernel; pv.CoxRMST"
        "; sys.exit('pvrf_sim.basics.steps' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
