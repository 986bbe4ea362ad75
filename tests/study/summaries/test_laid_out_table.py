import shutil
import subprocess
from itertools import product

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvrf_sim.basics.errors import DataWarning, InputError
from pvrf_sim.basics.latex import as_latex
from pvrf_sim.basics.text_table import Span, TextTable, as_markdown, as_plain
from pvrf_sim.study.summaries.dimensions import level_text
from pvrf_sim.study.summaries.laid_out_table import LaidOutTable
from pvrf_sim.study.summaries.layout import chosen_dimensions, chosen_measures, where
from tests.study.summaries.support import NAN, summary

LOG_07 = -0.35667494393873245


def factorial():
    """The RMSE tells where a row belongs: size + 10 for heavy + tau + 0.5 for method b."""
    levels = product([100, 200], ["light", "heavy"], [1.0, 2.0], [-0.02, 0.02])
    rows = pd.DataFrame(levels, columns=["size", "drop_out", "tau", "rmse"])
    rows["rmse"] += rows["size"] + 10 * (rows["drop_out"] == "heavy") + rows["tau"]
    methods = {"a": dict(rows), "b": dict(rows) | {"rmse": rows["rmse"] + 0.5}}
    return summary(methods, vary=["size", "drop_out"], labels={"size": "Patients", "b": "Bee"})


STUDY = factorial()


def table(study, measures, rows=(), columns=(), conditions=()):
    study = where(study, conditions)
    placed = chosen_dimensions(study, rows=rows, columns=columns)
    return LaidOutTable(study, chosen_measures(study, measures), *placed)


def test_a_table_has_the_users_labels_and_order_and_groups_its_rows():
    text = table(STUDY, ["rmse"], rows=["drop_out"], conditions=["tau=2"]).as_text()
    assert as_plain(text).splitlines() == [
        "RMSE (τ = 2), from 2 replications. Monte Carlo standard errors in brackets.",
        "drop_out  Patients                a              Bee",
        "----------------------------------------------------",
        "light     100       102.000 (0.020)  102.500 (0.020)",
        "          200       202.000 (0.020)  202.500 (0.020)",
        "",
        "heavy     100       112.000 (0.020)  112.500 (0.020)",
        "          200       212.000 (0.020)  212.500 (0.020)",
    ]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.permutations(["size", "drop_out", "tau", "method"]), st.integers(0, 4), st.integers(0, 4))
def test_in_any_layout_each_result_appears_once_and_nothing_is_averaged(names, n_rows, n_columns):
    laid_out = table(STUDY, ["rmse"], names[:n_rows], names[n_rows:][:n_columns])
    text, frame = laid_out.as_text(), laid_out.as_frame()
    expected = sorted(row["rmse"] for row in STUDY.rows)
    shown = [float(cell.split()[0]) for row in text.rows for cell in row[text.n_labels :]]
    assert sorted(shown) == pytest.approx(expected)
    assert sorted(frame.filter(regex="^rmse(?!.*_mcse)").to_numpy().ravel()) == expected
    for spans in text.spans:
        assert sum(span.n_columns for span in spans) == len(text.header) - text.n_labels


def test_columns_of_several_measures_and_levels_have_headings_above_them():
    laid_out = table(STUDY, ["rmse", "n"], columns=["size"], conditions=["method=b", "tau=1"])
    text = laid_out.as_text()
    assert text.spans == [[("RMSE", 2), ("Fits", 2)], [("Patients", 2), ("Patients", 2)]]
    assert text.rows[1] == ["heavy", "111.500 (0.020)", "211.500 (0.020)", "2", "2"]
    assert "| RMSE: Patients: 100 | RMSE: Patients: 200 |" in as_markdown(text)
    assert list(laid_out.as_frame())[:4] == ["drop_out", "rmse_100", "rmse_100_mcse", "rmse_200"]


def test_any_column_of_the_csv_can_be_shown():
    study = summary({"m": {"ate": [1.0, 2.0], "ate_true": 2 / 3, "p_value": 0.5}})
    names = [name for name in study.columns if study.having(name).rows]
    shown = dict(zip(names, table(study, names).as_text().rows[0], strict=True))
    assert [shown[name] for name in ("ate_true", "ate_mcse", "n", "direction", "null_holds")] == [
        "0.6667", "0.5", "2", "A minus B", "False",
    ]  # fmt: skip


def test_each_estimand_heads_its_own_methods():
    methods = {name: {"ate": [2.0, 4.0]} for name in ("one", "ratio", "two")}
    study = summary(methods, specs={"ratio": {"estimand": "log_rmst_ratio"}})
    text = table(study, ["ate_bias"]).as_text()
    assert text.spans == [[("RMST in arm A minus arm B", 2), ("log RMST ratio, A over B", 1)]]
    assert text.header == ["one", "two", "ratio"]


def test_a_table_of_levels_and_powers_says_which_is_which():
    columns = {"effect": [0.0, 1.0], "ate_true": [0.0, 1.0], "p_value": 0.5}
    text = table(summary({"m": columns}, vary=["effect"]), ["power"]).as_text()
    assert text.title.startswith("Rejection rate")
    assert text.notes[0].endswith("The rate is a type I error where effect is 0.")


def test_a_method_that_always_failed_leaves_a_gap_and_a_note():
    methods = {"good": {"rmse": [1.0, 2.0]}, "bad": {"rmse": [NAN] * 2, "status": "failed"}}
    text = table(summary(methods), ["rmse"]).as_text()
    assert (text.rows, text.notes) == ([["1.50 (0.50)", "-"]], ["Failed fits left out: 2."])


@pytest.mark.parametrize(
    ("conditions", "n_rows"),
    [(["effect=log(0.7)"], 2), (["effect=0", "effect=1/2"], 4), (["tau=q50", "effect = 0"], 1)],
)
def test_where_takes_expressions_quantiles_and_alternatives(conditions, n_rows):
    effect, quantile = zip(*product([0.0, LOG_07, 0.5], [0.5, 0.9]), strict=True)
    columns = {"effect": effect, "tau_quantile": quantile, "tau": quantile}
    assert len(where(summary({"m": columns}, vary=["effect"]), conditions).rows) == n_rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measures": ["rsme"]}, "there is no 'rsme'. Did you mean 'rmse'"),
        ({"measures": ["coverage"]}, "no row has a value of coverage"),
        ({"rows": ["sise"]}, "--rows: there is no factor 'sise'. Did you mean 'size'"),
        ({"rows": ["size"], "columns": ["size"]}, "size is already given to --rows"),
        ({"conditions": ["size=150"]}, "size is never '150'. It is one of: 100, 200"),
        ({"conditions": ["size>=150"]}, "takes NAME=VALUE"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        table(STUDY, **{"measures": ["rmse"]} | arguments)


@pytest.mark.parametrize(
    ("stored", "text"),
    [
        (LOG_07, "log(0.7)"),
        (str(LOG_07), "log(0.7)"),
        (1 / 3, "0.3333"),
        (12345.5, "12345.5"),
        ('{"law": "weibull", "shape": [1, 2.5]}', "(law: weibull, shape: (1, 2.5))"),
        ("[mine", "[mine"),
        ("1.50", "1.50"),
    ],
)
def test_a_level_is_shown_without_json(stored, text):
    assert level_text(stored) == text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("packages", ["", r"\usepackage{booktabs,graphicx}"])
def test_latex_compiles_with_any_text_and_any_length(tmp_path, packages):
    odd = r'[*] \input{x} $a_b^c$ & 5% #1 ~ <|> "q" -- τ ≤ Δ ü'
    rows = [[odd if at % 7 == 0 else "", "-0.5 (0.1)", "-"] for at in range(90)]
    starts = range(7, 90, 7)
    latex = as_latex(TextTable(odd, [odd] * 3, rows, 1, [[Span(odd, 2)]], starts, [odd]))
    document = rf"\documentclass{{article}}{packages}\begin{{document}}{latex}\end{{document}}"
    (tmp_path / "t.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Float too large" not in log
    assert not packages or b"Overfull" not in log
    assert latex.count("$-$0.5 (0.1) & --") == 90


def test_letters_that_pdflatex_lacks_get_a_warning():
    with pytest.warns(DataWarning, match="cannot set 治. Compile with xelatex"):
        assert "治" in as_latex(TextTable("治", ["a"], [["b"]]))
