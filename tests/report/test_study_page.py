"""``pvrf-sim report``, read as a browser would parse it."""

import re
import shutil
from html.parser import HTMLParser
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from pvrf_sim import load_scenario
from pvrf_sim.cli.app import app
from pvrf_sim.report.study.pictures import Pictures
from tests.study.store.support import FIXTURES, contents
from tests.study.support import RMST, TRIAL, in_process, run, toy, write_config

MARKUP = '<img src="x"> & $a$'
PROTOCOL = {
    "covariates": [{"names": ["risk"], "distribution": "bernoulli", "probability": 0.4}],
    "effects": {"risk": -0.5},
    "treatment": {
        "allocation": "blocks",
        "block_size": 4,
        "strata": ["risk"],
        "effect": "log(0.7)",
    },
    "settings": [
        {
            "event": {"median": 12},
            "accrual": {"per_time": {0: 8, 6: 18}},
            "follow_up": 24,
            "cutoff": {"events": 60, "time": 44},
            "looks": [{"events": 20, "efficacy": False, "futility": 0}, {"time": 16}],
        }
    ],
    "tau": {"values": [6]},
    "test": {"alternative": "b_longer", "spending": {"hwang_shih_decani": -4}},
    "methods": [
        RMST | {"margin": -0.5},
        {"name": "late", "method": "logrank", "params": {"gamma": 1}},
    ],
}
# An empty list and a margin of 0 mean something here, and must not be taken for defaults.
OVERRIDES = {
    "test": {"alternative": "b_longer", "margin": -0.1},
    "estimands": {"slope": {}},
    "report_as": "b_minus_a",
    "methods": [RMST | {"margin": 0}, RMST | {"name": "other", "covariates": []}, "gee"],
}
SURVEY = """
import numpy as np, pandas as pd
def draw(n, rng):
    at = np.arange(n)
    return pd.DataFrame(dict(treatment=at % 2, time=rng.exponential(size=n) + 0.1, event=True,
        since=at % 3 / 50, w=1.0 + at % 5, clinic=at // 4))
"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.addresses, self.texts = html, set(), [], []
        self.feed(html)
        self.text = " ".join("".join(self.texts).split())
        self.rows = [
            re.findall(r"<td[^>]*>(.*?)</td>", row) for row in re.findall("<tr>.*?</tr>", html)
        ]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def config(self):
        return next(text for text in self.texts if text.startswith("name: "))


def invoke(*arguments):
    with in_process():
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def report(folder, *options):
    result = invoke("report", folder, *options)
    assert result.exit_code == 0, result.stderr
    with open(result.stdout.strip(), encoding="utf-8") as file:  # noqa: PTH123
        return Page(file.read())


@pytest.fixture
def no_figures():
    with patch("pvrf_sim.report.study.page.study_pictures", return_value=Pictures([], [], True)):
        yield


def test_the_page_is_whole_and_users_text_stays_text(tmp_path):
    methods = [RMST | {"name": MARKUP}, toy("bad", fault="raise")]
    settings = [{"name": MARKUP, "censoring": {"rate": 0.1}}]
    run(tmp_path, description=MARKUP, methods=methods, settings=settings, tau={"values": [0.4]})
    page = report(tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()
    assert all(each.startswith(("#", "data:image/png")) for each in page.addresses)
    assert not page.tags & {"script", "link", "iframe"}
    assert not re.search(r"url\(|@import", page.html)
    assert page.text.count(MARKUP) > 5
    order = ["findings", "warnings", "aim", "data", "estimands", "methods", "performance"]
    assert re.findall(r' id="(\w+)"', page.html) == [*order, "failures", "time", "reproduce"]
    assert "Zip plot" in page.text
    assert ["bad", "RuntimeError: no luck", "failed", "3", "100.00%", "0"] in page.rows


@pytest.mark.usefixtures("no_figures")
def test_a_protocol_is_told_in_words_with_the_boundaries_that_check_gives(tmp_path):
    run(tmp_path, **PROTOCOL)
    page = report(tmp_path / "out/tiny")
    for words in (
        "blocks of 4 with 2 in arm B, separately in each stratum of risk",
        "η = −0.5 risk",
        "a hazard ratio of 0.7 for arm B against arm A",
        "8 from time 0 and 18 from time 6",
        "longer than 24 after entry",
        "at 20 events. The trial cannot stop there for efficacy, but stops for futility if z is",
        "Interim look 2 is at calendar time 16",
        "at 60 events or at calendar time 44, whichever comes first",
        "Hwang, Shih and DeCani's function with gamma = -4",
        "The difference in RMST, A minus B, is at least 0.5",
        "The hazard in B is at no time below that in A",
        "Fleming and Harrington's weights (0, 1)",
    ):
        assert words in page.text
    printed = invoke("check", tmp_path / "tiny.yaml").stdout
    planned = [row for row in page.rows if len(row) == 9]
    assert len(planned) == 3
    for row in planned:
        assert " ".join(row).replace("–", "-") in " ".join(printed.split())


@pytest.mark.usefixtures("no_figures")
@pytest.mark.filterwarnings("ignore:No method of this run")
@pytest.mark.parametrize("design", [PROTOCOL, OVERRIDES, {"vary": {"treatment.effect": [0, -0.3]}}])
def test_the_config_on_the_page_is_that_of_the_study(tmp_path, design):
    run(tmp_path, **design)
    (tmp_path / "again.yaml").write_text(report(tmp_path / "out").config)
    assert (
        load_scenario(tmp_path / "again.yaml").config
        == load_scenario(tmp_path / "tiny.yaml").config
    )


@pytest.mark.usefixtures("no_figures")
def test_a_generator_is_described_and_never_run(tmp_path):
    (tmp_path / "sampled.py").write_text(SURVEY)
    columns = {"entry": "since", "weights": "w", "cluster": "clinic"}
    timeline = {"looks": [{"time": 1}], "cutoff": {"time": 3}}
    design = TRIAL | {"treatment": None, "settings": [timeline], "methods": [RMST]}
    run(tmp_path, **design, generator={"function": "sampled:draw", **columns})
    with patch("pvrf_sim.simulation.user_generator.import_object", side_effect=AssertionError):
        page = report(tmp_path / "out")
    for words in ("column “since”", "“w” has their sampling weights", "“clinic” are a cluster"):
        assert words in page.text
    assert ["2 (final)", "1.000", "0.05"] in [row[:3] for row in page.rows]


@pytest.mark.usefixtures("no_figures")
def test_a_folder_of_unfinished_studies_in_both_formats_is_read_and_not_changed(tmp_path):
    for name in ("format1", "format2"):
        shutil.copytree(FIXTURES / name, tmp_path / name)
    page = report(tmp_path, "--out", tmp_path / "new/page.html")
    assert "format1 is unfinished: it has 20 of 32 rows" in page.text
    assert "format2 is unfinished: it has 24 of 32 rows" in page.text
    assert "In format2, follow-up ended before τ in" in page.text
    assert contents(tmp_path, "format1") == contents(FIXTURES, "format1")
    refused = invoke("report", tmp_path, "--out", tmp_path / "format2/manifest.json")
    assert refused.exit_code == 2
    assert contents(tmp_path, "format2") == contents(FIXTURES, "format2")


def test_a_study_with_no_row_yet_has_its_design(tmp_path):
    run(tmp_path)
    (tmp_path / "out/tiny/metrics.parquet").unlink()
    page = report(tmp_path / "out")
    assert "There are no results yet" in page.text
    assert "30% of all patients are censored" in page.text


def test_a_sample_size_is_never_shown_beside_another_design(tmp_path):
    def power(*options):
        config = write_config(tmp_path, **TRIAL | {"methods": ["logrank"]})
        return invoke("power", config, "--out", tmp_path / "out", "--reps", 100, *options)

    n = power("--target", 0.8).stdout.splitlines()[3].split()[3]
    for folder in ("out", "out/tiny", "out/tiny/search"):
        page = report(tmp_path / folder)
        assert f"needs {n} patients in both arms together for a power of 80%" in page.text
    assert "pvrf-sim power tiny.yaml --target 0.8 --max-n 50000 --reps 100" in page.text
    with patch("pvrf_sim.cli.power._save", side_effect=KeyboardInterrupt):
        power("--overwrite", "--set", "treatment.effect=-1")
    page = report(tmp_path / "out")
    assert "The search has not finished" in page.text
    assert " needs " not in page.text
