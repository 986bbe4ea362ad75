import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.figures.style import journal_style, save_figure


def saved(text, folder):
    with journal_style():
        figure = Figure((1, 1))
        figure.text(0, 0.5, text)
    return save_figure(figure, folder / "label", ["png"])[0].read_bytes()


def test_chinese_japanese_and_korean_are_drawn_where_there_is_a_font(tmp_path):
    if not any(font.name.startswith("Noto Sans CJK") for font in fontManager.ttflist):
        pytest.skip("Noto Sans CJK is not installed")
    assert saved("治疗 あり 위약", tmp_path) != saved("对照 なし 치료", tmp_path)


def test_without_a_font_there_is_one_hint(tmp_path, monkeypatch):
    latin = [font for font in fontManager.ttflist if font.name.startswith("DejaVu")]
    monkeypatch.setattr(fontManager, "ttflist", latin)
    with pytest.warns(DataWarning, match="install Noto Sans CJK") as caught:
        saved("治疗 あり 위약", tmp_path)
    assert len(caught) == 1
