import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.integrate import quad

from pvrf_sim import InputError, SparseHazardRMST, survival_outcome
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.models.hazard.sparse.likelihood import Columns, SplitFollowUp, fit_terms
from pvrf_sim.models.hazard.sparse.time_scale import ContinuousTime
from pvrf_sim.survival.outcome import read_outcome


def cohort(n, n_noise=3, seed=0):
    """A hazard with one term of each kind; the arm's effect reverses at 0.5. Truth at tau 1.5."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3 + n_noise))).add_prefix("x")
    X["site"], X["arm"] = rng.choice(list("abc"), n), rng.integers(2, size=n)
    log_rate = X.eval("0.7 * x0 + 0.6 * x0 * x1 - 0.4 * x2**2 - arm") + 0.8 * (X["site"] == "c")
    before, after = np.exp(log_rate.to_numpy()), np.exp((log_rate + 2 * X["arm"]).to_numpy())
    exposure, censoring = rng.exponential(size=n), rng.uniform(0, 4, n)
    time = np.where(exposure < before / 2, exposure / before, 0.5 + (exposure - before / 2) / after)
    truth = -np.expm1(-before / 2) / before - np.exp(-before / 2) * np.expm1(-after) / after
    return X, survival_outcome(np.minimum(time, censoring), time <= censoring), truth


@pytest.mark.parametrize("n_noise", [3, 400])
def test_it_finds_each_kind_of_term_among_noise(n_noise):
    X, y, truth = cohort(2500, n_noise)
    model = SparseHazardRMST(1.5).fit(X, y)
    found = model.terms_.groupby(["term", "kind"]).sum()
    expected = {
        ("x0", "main"): 0.7,
        ("x0*x1", "product"): 0.6,
        ("x2**2", "curvature"): -0.4,
        ("site[c]", "main"): 0.8,
    }
    assert {key: found["coefficient"][key] for key in expected} == pytest.approx(expected, abs=0.2)
    arm = model.terms_.query("term == 'arm'")
    for start, end, effect in ((0, 0.5, -1), (0.5, 1.5, 1)):
        acting = np.clip((end - arm["after"]) / (end - start), 0, 1)
        assert arm["coefficient"] @ acting == pytest.approx(effect, abs=0.2)
    assert len(model.terms_) <= 9
    assert np.sqrt(np.mean((model.predict(X) - truth) ** 2)) < 0.05


def test_on_noise_it_chooses_almost_nothing():
    X, _, _ = cohort(400, n_noise=20)
    outcomes = (cohort(400, seed=seed)[1] for seed in range(1, 21))
    assert np.mean([len(SparseHazardRMST(1).fit(X, y).terms_) for y in outcomes]) < 0.5


def test_the_likelihood_has_the_maximum_of_a_poisson_regression():
    X, y, _ = cohort(300)
    follow_up = SplitFollowUp.split(ContinuousTime(), read_outcome(y), 4)
    columns = Columns(X[["x0", "arm", "arm"]].to_numpy().T, np.array([0, 0, 2]))
    found = fit_terms(follow_up, columns, np.zeros(3), np.zeros(3))

    ends = np.append(follow_up.starts[1:], np.inf)
    interval, row = np.nonzero(y["time"] > follow_up.starts[:, None])
    exposure = np.minimum(y["time"][row], ends[interval]) - follow_up.starts[interval]
    died = y["event"][row] & (y["time"][row] <= ends[interval])
    terms = columns.values.T[row] * (interval[:, None] >= columns.starts)
    design = np.column_stack([terms, np.eye(4)[interval]])
    poisson = sm.GLM(1 * died, design, sm.families.Poisson(), exposure=exposure).fit(tol=1e-12)
    ours = [*found.fit.coefficients, *found.fit.log_baseline]
    np.testing.assert_allclose(ours, poisson.params, atol=1e-6)
    np.testing.assert_allclose(found.covariance, poisson.cov_params()[:3, :3], atol=1e-6)


def test_the_rmst_is_the_area_under_the_listed_terms():
    X, y, _ = cohort(600)
    X = X[["x0", "arm"]].gt(0).astype(float)  # which leaves no curvature to choose
    model = SparseHazardRMST(1.5, max_intervals=6).fit(X, y)
    terms, starts = model.terms_.query("kind in ('main', 'step')"), model._hazards[0].starts
    assert len(terms) == len(model.terms_) > 2
    for _, row in X[:3].iterrows():
        effects = terms["coefficient"] * (row - X.mean())[terms["term"]].to_numpy()
        rates = np.exp(
            model._hazards[0].log_baseline + [effects[terms["after"] <= s].sum() for s in starts]
        )

        def survival(t, rates=rates):
            return np.exp(-rates @ np.clip(t - starts, 0, np.diff(starts, append=np.inf)))

        area = quad(survival, 0, 1.5, points=starts[starts < 1.5])[0]
        assert model.predict(row.to_frame().T)[0] == pytest.approx(area)


def test_stopping_at_max_terms_is_said():
    with pytest.warns(DataWarning, match="max_terms = 2"):
        assert len(SparseHazardRMST(1, max_terms=2).fit(*cohort(500)[:2]).terms_) == 2


@pytest.mark.parametrize("params", [{"penalty": -1}, {"max_terms": 0}, {"max_intervals": 1.5}])
def test_a_bad_parameter_is_named(params):
    with pytest.raises(InputError, match=next(iter(params))):
        SparseHazardRMST(1, **params).fit(*cohort(100)[:2])


def test_an_outlier_in_a_term_does_not_make_the_likelihood_unbounded():
    X, y, _ = cohort(300)
    follow_up = SplitFollowUp.split(ContinuousTime(), read_outcome(y), 4)
    values = X["x0"].to_numpy().copy()
    values[np.flatnonzero(y["event"])[0]] = 1000
    columns = Columns(values[None], np.zeros(1, dtype=int))
    near, far = (fit_terms(follow_up, columns, np.array([b]), np.ones(1)).fit for b in (0.0, 2.0))
    assert far.coefficients == pytest.approx(near.coefficients, abs=1e-6)


@pytest.mark.parametrize("law", ["late", "early", "cured"])
@pytest.mark.parametrize("n", [20, 50])
def test_with_few_events_it_follows_kaplan_meier_whatever_the_hazards_shape(law, n):
    rng, distances = np.random.default_rng(n), []
    for _ in range(8):
        life = {
            "late": rng.weibull(4, n),
            "early": rng.weibull(0.4, n),
            "cured": np.where(rng.random(n) < 0.5, rng.exponential(0.1, n), 9),
        }[law]
        X, time, event = np.zeros((n, 1)), np.minimum(life, 2), life < 2
        ours = SparseHazardRMST(1).fit(X, survival_outcome(time, event)).predict(X[:1])
        distances.append(ours - np.minimum(life, 1).mean())
    assert np.abs(distances).max() < 0.03
