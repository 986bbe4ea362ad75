import html
import json
import os
import re
import shutil
import subprocess
from base64 import b64decode
from urllib.parse import unquote

import pandas as pd
import pytest
from typer.testing import CliRunner

from pvrf_sim.analysis.results.figure_data import FigureData
from pvrf_sim.cli.app import app
from pvrf_sim.report.panels.axes import contrast_label
from pvrf_sim.report.panels.models import model_figures
from tests.analysis.estimates.support import light
from tests.analysis.support import FIXTURES, TRIAL, analysed, cohort_table
from tests.effects.support import competing_cohort

# Appended to a copy of the report, it writes down what the browser made of the page.
PROBE = """<script>addEventListener("load", () => { document.body.textContent = "FOUND" +
btoa(encodeURIComponent(JSON.stringify({
  text: document.body.innerText,
  widths: [...document.images].map(image => image.naturalWidth),
  addresses: [...document.querySelectorAll("[src], [href]")].map(
    each => (each.getAttribute("src") || each.getAttribute("href")).slice(0, 30)),
  ids: [...document.querySelectorAll("[id]")].map(each => each.id),
  bold: document.querySelectorAll("b").length,
  overflow: document.documentElement.scrollWidth - innerWidth,
}))) })</script>"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """An analysis whose names are all markup, formulas or mathematics, with three arms."""
    arms = pd.Series(["=1+1", "<b>x</b>", "$a_$"]).iloc[TRIAL.index % 3].to_numpy()
    table = TRIAL.assign(arm=arms).rename(columns={"age": "$a_$", "nodes": "=1+1"})
    folder = tmp_path_factory.mktemp("analysis")
    methods = [light("conditional_forest"), "gee"]
    table = table.rename(columns={"centre": "<b>x</b>"})
    analysed(table, methods=methods, randomised=True, subgroups="$a_$", out=folder)
    return folder


def in_browser(report, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    (page := folder / "alone.html").write_bytes(report.read_bytes() + PROBE.encode())
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, f"--user-data-dir={folder / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(unquote(b64decode(re.search(r"FOUND([\w+/=]+)", dom)[1])))


def test_a_browser_shows_the_report_whole_with_users_text_as_text(out, tmp_path):
    page = in_browser(out / "report.html", tmp_path)
    assert len(page["widths"]) == 6
    assert min(page["widths"]) > 1000
    assert page["overflow"] <= 0
    for address in page["addresses"]:
        assert address.startswith("data:") or address[1:] in page["ids"]
    assert page["bold"] == 0
    assert "with arm “$a_$” than with “<b>x</b>”" in page["text"]
    assert len(page["text"].split()) < 900
    assert "Shapley" not in page["text"]
    for arm in json.loads((out / "summary.json").read_text())["kaplan_meier"].values():
        assert f"{arm['rmst']:.2f}\n({arm['lower']:.2f} to {arm['upper']:.2f})" in page["text"]
    assert "interaction p" in page["text"]
    assert page["text"].count("not adjusted for their number") == 1


def test_with_competing_events_the_report_speaks_of_the_time_lost_alone(tmp_path):
    X, y = competing_cohort(300)
    table = X.assign(months=y["time"], status=y["event"] + 2 * y["competing"])
    table.loc[::5, "high"] = None
    options = {"event_value": 1, "competing_value": 2, "incomplete": "keep", "randomised": True}
    analysis = analysed(table, tau=0.5, out=tmp_path, **options)
    text = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not re.search("RMST|(?<!reverse )Kaplan-Meier|event-free", text)
    summary, text = analysis.summary, " ".join(text.split())
    assert f"<td>{summary['kaplan_meier']['B']['time_lost']:.4f} <small>" in text
    saved = summary["kaplan_meier_comparisons"][0]["difference"]["estimate"]
    assert f"<strong>{saved:.4f} time units less</strong> with arm “A” than with “B”" in text
    assert "“A” minus “B”" not in text
    assert re.search(r"arm: A minus B</th> ?<td>−", text)
    drawn = FigureData.load(tmp_path / "figures" / "data.json")
    assert drawn.contrast == "B minus A"
    assert (drawn.folds["contrast"] > 0).all()
    assert (drawn.shapley["gee"]["high"][drawn.patients["high"] == 1] < 0).all()


def test_pdf_files_embed_their_font_and_no_type_3_one(out):
    pdf = (out / "figures" / "subgroup_contrasts.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"DejaVuSans-Bold" in pdf and b"/Type3" not in pdf


def test_the_figures_of_the_models_show_the_summarys_numbers(out):
    methods = json.loads((out / "summary.json").read_text())["methods"]
    figures = model_figures(FigureData.load(out / "figures" / "data.json"), "gee")

    def means(axes):
        """For each method, its open markers by the label of their row."""
        marks = [line for line in axes.lines if line.get_markerfacecolor() == "none"]
        labels = [text.get_text().replace("\\$", "$") for text in axes.get_yticklabels()]
        return [
            dict(zip([labels[round(y)] for y in m.get_ydata()], m.get_xdata(), strict=True))
            for m in marks
        ]

    importance = {name: row["ratio"] for name, row in methods["gee"]["importance"].items()}
    assert means(figures["importance"].axes[0])[0] == pytest.approx(importance, rel=1e-5)
    error = means(figures["methods"].axes[0])[1]
    assert error == pytest.approx({"GEE": methods["gee"]["wrss"] ** 0.5}, rel=1e-5)


def test_spreadsheets_get_no_formula(out):
    assert "'=1+1" in set(pd.read_csv(out / "predictions.csv")["treatment"])
    assert "'=1+1" in set(pd.read_csv(out / "main_table.csv")["arm"])
    assert "'=1+1" in set(pd.read_csv(out / "shapley.csv")["covariate"])


def command(*options):
    arguments = ["analyze", FIXTURES / "trial.csv", "--time", "months", "--event", "status"]
    return CliRunner().invoke(app, [*map(str, arguments), *map(str, options)])


def test_the_command_works_without_a_treatment_and_leaves_no_earlier_figure(out, tmp_path):
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    result = command("--tau", 15, "--methods", "cox", "--out", tmp_path)
    assert result.exit_code == 0
    assert "78 patients" in result.stdout
    assert "Covariates: arm, age, nodes, centre" in result.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["methods"]["cox"]["contrast"] is None
    assert (tmp_path / "figures" / "importance.pdf").exists()
    assert not (tmp_path / "figures" / "shapley.png").exists()


def test_a_mistake_gets_one_message_and_writes_nothing(tmp_path):
    result = command("--tau", 15, "--methods", "coxx", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "Did you mean 'cox'?" in result.stderr
    assert not (tmp_path / "out").exists()


def test_the_report_says_what_was_assumed_and_whether_adjustment_worked(tmp_path):
    table = cohort_table("late_entry").rename(columns={"marker": "$a_$"})
    table = table.assign(share=1 + table.index % 3, ward=table.index % 40, sex=table.index % 7 > 3)
    table.loc[5, "entry"] = table["months"][5]
    table.to_csv(tmp_path / "cohort.csv", index=False)
    flags = "--time months --event status --treatment arm --tau 8 --methods cox --strata sex"
    flags += " --entry entry --weights share --cluster ward --out"
    arguments = ["analyze", str(tmp_path / "cohort.csv"), *flags.split(), str(tmp_path)]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    text = " ".join(html.unescape((tmp_path / "report.html").read_text("utf-8")).split())
    summary = json.loads((tmp_path / "summary.json").read_text())
    for key in ("entry", "weights", "cluster"):
        assert summary[key]["assumption"] in text
    assert "1 whose entry equals the exit: row 7" in text
    assert "The log-rank test does not allow for sampling weights or clusters" in text
    estimate = f"{summary['stratified']['difference']['estimate']:.3f}".replace("-", "−")
    assert f"Stratified by sex</th></tr> <tr><th>Difference in RMST</th> <td>{estimate}" in text
    assert "Their area is not quite the doubly robust estimate" in text
    assert f"<td>{summary['balance']['effective_size']['0']:.0f}</td>" in text
    assert {"balance.pdf", "overlap.png"} <= {path.name for path in tmp_path.glob("figures/*")}


def test_a_contrasts_label_shows_both_arms_however_long_their_names():
    assert contrast_label(f"{'very ' * 20}new minus usual care", 22).endswith("\nminus usual care")
