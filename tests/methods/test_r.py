import gc
import shutil

import numpy as np
import pandas as pd
import pytest

from pvrf_sim import survival_outcome
from pvrf_sim.basics.errors import FitError, InputError
from pvrf_sim.config.r.session import SESSION
from pvrf_sim.methods.registry import build_estimator
from tests.study.support import run

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

CODE = r"""
column <- function(data, tau, name) function(newdata) as.numeric(newdata[[name]])
draw <- function(data, tau) list(estimate = runif(1), se = Sys.getpid())
inspect <- function(data, tau, text, flags, nested, nothing) {
  stopifnot(
    identical(levels(data$stage), c("II", "\u00e9")), is.na(data$stage[2]), !is.nan(data$age[2]),
    identical(data$event, c(1, 0, 0)), identical(data$competing, c(0, 1, 0)), tau == 2,
    identical(text, "\u03c4\n"), identical(flags, c(TRUE, FALSE)), is.null(nothing),
    identical(nested, list(a = c(1, 2.5), b = list("x", 1)))
  )
  list(estimate = 0)
}
attr(inspect, "takes_competing") <- attr(inspect, "takes_weights") <- TRUE
attr(inspect, "takes_entry") <- FALSE
faulty <- function(data, tau, fault) {
  cat("no end of line")
  switch(fault,
    stop = { sink(tempfile()); inner <- function() stop("no luck"); inner() },
    quit = quit("no", 3),
    warn = { warning("shaky"); list(estimate = 1) },
    vector = list(estimate = 1:2),
    nothing = list(estimated = 1)
  )
}
heavy <- function(data, tau) {
  reg.finalizer(environment(), function(home) options(freed = getOption("freed", 0) + 1))
  function(newdata) { gc(); getOption("freed", 0) }
}
"""
X = pd.DataFrame({"age": [0.1 + 0.2, np.nan, 1e-300], "stage": pd.Categorical(["II", None, "é"])})
Y = survival_outcome([1, 2, 3], [1, 0, 0], [0, 1, 0])


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r") / "a folder"
    folder.mkdir()
    (folder / "mine.R").write_text(CODE)
    (folder / "broken.R").write_text("library(no.such.package)")

    def build(function, seed=1, file="mine.R", **params):
        return build_estimator(
            f"{file}:{function}", params, tau=2, random_state=seed, folder=folder
        )

    yield build
    SESSION.close()


@needs_r
def test_data_and_parameters_arrive_whole(build):
    assert np.array_equal(
        build("column", name="age").fit(X, Y).predict(X), X["age"], equal_nan=True
    )
    params = {"text": "τ\n", "flags": [True, False], "nested": {"a": [1, 2.5], "b": ["x", 1]}}
    model = build("inspect", nothing=None, **params)
    assert model.fit(X, Y).contrast(X, Y) == {"estimate": 0}
    assert [model.takes_competing, model.takes_weights] == [True, True]
    assert [model.takes_entry, model.takes_clusters] == [False, False]
    assert not build("draw").takes_competing


@needs_r
def test_one_process_serves_every_fit_and_each_is_seeded(build):
    first, other, again = (build("draw", seed).fit(X, Y).contrast_ for seed in (1, 2**40 + 2, 1))
    assert first == again
    assert first["estimate"] == pytest.approx(0.2655087)  # set.seed(1); runif(1)
    assert other["estimate"] != first["estimate"]
    assert other["se"] == first["se"]


@needs_r
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("stop", r"R: in inner\(\): no luck"),
        ("quit", "ended with status 3"),
        ("vector", "'estimate' must be one number"),
        ("nothing", "must return a list with 'predict' or 'estimate'"),
    ],
)
def test_a_fault_is_an_error_and_the_next_fit_works(build, fault, message):
    with pytest.raises(FitError, match=message):
        build("faulty", fault=fault).fit(X, Y)
    with pytest.warns(UserWarning, match="R: shaky"):
        assert build("faulty", fault="warn").fit(X, Y).contrast_ == {"estimate": 1}


@needs_r
def test_r_frees_the_fits_that_python_has_dropped(build):
    kept = [build("heavy").fit(X, Y) for _ in range(3)][-1]
    gc.collect()
    assert kept.predict(X).tolist() == [2]


@needs_r
@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("mean", {}, "defines no function 'mean'"),
        ("column", {"nme": "age"}, "no argument 'nme'. Did you mean 'name'"),
        ("column", {"tau": 1}, "not yours to set"),
        ("fit", {"file": "absent.R"}, "there is no file"),
        ("fit", {"file": "broken.R"}, "no package called .no.such.package"),
    ],
)
def test_a_mistake_is_found_before_a_fit(build, function, options, message):
    with pytest.raises(InputError, match=message):
        build(function, **options)


def test_without_r_the_message_says_what_to_install(build, monkeypatch):
    SESSION.close()
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=r"Rscript is not on the PATH. Install R"):
        build("draw")


SURVEY = """
import numpy as np, pandas as pd
def draw(n, rng):
    at = np.arange(n)
    return pd.DataFrame(dict(
        treatment=at % 2, time=2 + rng.random(n), event=True, since=at % 2 / 2, w=1.0 + at % 2,
        clinic=[f"clinic {each // 4}" for each in at],
    ))
"""
SURVEY_IN_R = """
plain <- function(data, tau) {
  stopifnot(data$entry == data$treatment / 2, table(data$clusters) == 4)
  list(estimate = weighted.mean(data$treatment, data$weights))
}
partly <- structure(plain, takes_entry = TRUE, takes_weights = TRUE)
fully <- structure(partly, takes_clusters = TRUE)
"""


@needs_r
def test_a_function_gets_entry_weights_and_clusters_or_is_refused(tmp_path):
    (tmp_path / "survey.py").write_text(SURVEY)
    (tmp_path / "survey.R").write_text(SURVEY_IN_R)
    design = dict.fromkeys(["covariates", "effects", "treatment", "settings"])
    columns = {"entry": "since", "weights": "w", "cluster": "clinic"}
    design |= {"generator": {"function": "survey:draw", **columns}, "replications": 1}
    for name, part in (("plain", "delayed entry"), ("partly", "clusters")):
        with pytest.raises(InputError, match=f"{name} cannot take {part}.*in R"):
            run(tmp_path, methods=[f"survey.R:{name}"], **design)
    rows, _ = run(tmp_path, methods=["survey.R:fully"], **design)
    assert rows["ate"].tolist() == pytest.approx([2 / 3] * 2)
