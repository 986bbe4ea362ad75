import pytest

from pvrf_sim import compilation
from pvrf_sim.forest import warm_up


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


def test_without_a_writable_folder_it_compiles_and_says_so(use_roots, capsys):
    warm_up.compile_kernels()
    capsys.readouterr()
    warm_up.compile_kernels.__wrapped__()
    assert capsys.readouterr().err == ""
    use_roots("read-only")
    assert compilation.kernel(doubled)(2) == 4
    warm_up.compile_kernels.__wrapped__()
    assert "no folder is writable" in capsys.readouterr().err
