from unittest.mock import MagicMock

import numba
import pytest

from pvrf_sim.basics import compilation
from pvrf_sim.forest import warm_up
from pvrf_sim.forest.kernels.data import ASYMPTOTIC, CART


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
    ("algorithms", "here", "n_elsewhere"),
    [({"cart"}, [CART], 0), ({"conditional"}, [ASYMPTOTIC], 0), ({None}, [ASYMPTOTIC, CART], 1)],
)
def test_only_the_forests_asked_for_are_compiled_and_two_take_a_process_each(
    use_roots, monkeypatch, algorithms, here, n_elsewhere
):
    use_roots("home")
    compiled, started = [], MagicMock()
    monkeypatch.setattr(warm_up, "compile_forest", compiled.append)
    monkeypatch.setattr(warm_up, "cpu_count", lambda: 2)
    monkeypatch.setattr(warm_up.subprocess, "Popen", started)
    warm_up.compile_forests(algorithms)
    assert (compiled, started.call_count) == (here, n_elsewhere)
