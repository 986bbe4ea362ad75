import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

from pvrf_sim import CartForestRegressor, ConditionalForestRegressor, InputError, shapley_values
from pvrf_sim.basics.encoding import Encoding
from pvrf_sim.forest.tuning import Tuning, fit_forests

KINDS = [CartForestRegressor, ConditionalForestRegressor]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 4))
Y, WEIGHTS = X[:, 0] + RNG.normal(size=200), RNG.uniform(1, 20, 200)


def tuned(kind, X, y, grid=None, **design):
    """The forest, and its held-out predictions."""
    template, tuning = kind(40, random_state=0), Tuning.of(grid, 20, "race", X.shape[1])
    [forest], [held_out] = fit_forests(template, Encoding.fit(X), X, y[:, None], tuning, **design)
    return forest, held_out()


@pytest.mark.parametrize("kind", KINDS)
def test_equal_weights_and_clusters_of_one_row_change_no_digit(kind):
    weights, clusters = np.full(200, 0.3), RNG.permutation(200)
    plain = kind(40, random_state=0, oob_score=True).fit(X, Y)
    other = clone(plain).fit(X, Y, weights, clusters=clusters.astype(str))
    np.testing.assert_array_equal(other.predict(X), plain.predict(X))
    np.testing.assert_array_equal(other.oob_prediction_, plain.oob_prediction_)
    held_out = tuned(kind, X, Y, weights=weights, clusters=clusters)[1]
    np.testing.assert_array_equal(held_out, tuned(kind, X, Y)[1])


@given(st.sampled_from(KINDS), st.floats(1e-200, 1e200))
def test_the_scale_of_weights_the_names_of_clusters_and_threads_change_nothing(kind, scale):
    clusters = np.arange(200) % 23
    forest = kind(20, random_state=0).fit(X, Y, WEIGHTS, clusters=clusters)
    other = clone(forest).set_params(n_jobs=2).fit(X, Y, scale * WEIGHTS, clusters=-clusters)
    np.testing.assert_allclose(other.predict(X), forest.predict(X), rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_of_weight_zero_have_no_say(kind):
    weights, forest = WEIGHTS * (np.arange(200) >= 50), kind(40, random_state=0)
    expected = forest.fit(X, Y, weights).predict(X)
    changed = forest.fit(X, np.where(weights > 0, Y, 1e6), weights).predict(X)
    np.testing.assert_allclose(changed, expected)
    assert forest.fit(X, Y, np.arange(200) == 7).predict(X) == pytest.approx(Y[7])


def test_a_tree_keeps_rows_in_proportion_to_their_weights():
    # With powers of two as the response, a leaf's sum spells out which rows it holds.
    weights = np.tile([1, 2, 7, 10], 9)  # their chances sum to 18
    stumps = CartForestRegressor(2000, max_samples=None, random_state=0)
    means = stumps.fit(np.zeros((36, 1)), 2.0 ** np.arange(36), weights).trees_.value
    kept = np.round(18 * means).astype(np.int64)[:, None] >> np.arange(36) & 1
    assert (kept.sum(axis=1) == 18).all()
    np.testing.assert_allclose(kept.mean(axis=0), weights / 10, atol=0.04)


@pytest.mark.parametrize("sampling", ["by outcome", "heavy tail"])
@pytest.mark.parametrize("kind", KINDS)
def test_predictions_are_unbiased_under_sampling_by_outcome(kind, sampling):
    biases, plain = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        columns = rng.normal(size=(4000, 3))
        y = np.minimum(rng.exponential(10 * np.exp(columns[:, 0])), 2)
        chance = np.where(y < 2, 1, 0.05) if sampling == "by outcome" else y / 10
        rows = rng.random(4000) < chance
        # Against the weighted mean, which is unbiased and shares the forest's sampling error.
        mean, forest = np.average(y[rows], weights=1 / chance[rows]), kind(50, random_state=seed)
        for errors, weights in ((biases, 1 / chance[rows]), (plain, None)):
            errors.append(
                forest.fit(columns[rows], y[rows], weights).predict(columns).mean() - mean
            )
    assert abs(np.mean(biases)) < 0.01 < 0.15 < abs(np.mean(plain))


@pytest.mark.parametrize("kind", KINDS)
def test_weights_restore_the_risk_within_each_group(kind):
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=60_000)
    is_case = rng.random(60_000) < np.where(group, 0.1, 0.01)
    rows = is_case | (rng.random(60_000) < 0.05)
    columns = np.column_stack([group, rng.normal(size=60_000)])
    forest = kind(100, None, random_state=0)
    risk = forest.fit(columns[rows], is_case[rows], np.where(is_case, 1, 20)[rows]).predict(columns)
    assert [risk[group == g].mean() for g in (0, 1)] == pytest.approx([0.01, 0.1], rel=0.15)
    assert risk.min() >= 0


def test_one_outlying_weight_leaves_the_trees_their_rows():
    forest = ConditionalForestRegressor(100, None, random_state=0)
    forest.fit(X, X[:, 0], np.append(1000, np.ones(199)))
    assert np.corrcoef(forest.predict(X), X[:, 0])[0, 1] > 0.95


@pytest.mark.parametrize("kind", KINDS)
def test_no_held_out_prediction_has_seen_its_cluster(kind):
    clusters = np.arange(200) % 23

    def held_out(y):
        forest = kind(60, random_state=0, oob_score=True).fit(X, y, clusters=clusters)
        return np.column_stack(
            [forest.oob_prediction_, tuned(kind, X, y, [2], clusters=clusters)[1]]
        )

    moved = np.abs(held_out(Y + 100 * (clusters == 5)) - held_out(Y))
    assert moved[clusters == 5].max() == 0
    assert moved[clusters != 5].mean(axis=0).min() > 1


def test_a_tree_draws_whole_clusters():
    clusters = np.repeat(np.arange(10), np.arange(1, 11))
    forest = CartForestRegressor(1, None, min_samples_split=2, random_state=0)
    rows = np.arange(55.0)
    is_drawn = forest.fit(rows[:, None], rows, clusters=clusters).predict(rows[:, None]) == rows
    assert len(set(clusters[is_drawn])) == 6
    assert not set(clusters[is_drawn]) & set(clusters[~is_drawn])


def test_the_tuning_loss_is_weighted():
    # The light rows follow the opposite slope, so a plain loss would prefer the flatter forest.
    rng = np.random.default_rng(0)
    columns, is_heavy = rng.normal(size=(600, 12)), np.arange(600) < 200
    y = np.where(is_heavy, columns[:, 0], -columns[:, 0])
    weights = np.where(is_heavy, 20, 1)
    assert tuned(CartForestRegressor, columns, y, [1, 12], weights=weights)[0].max_features_ == 12


@pytest.mark.parametrize("kind", KINDS)
def test_shapley_values_of_a_weighted_forest_add_up(kind):
    forest = kind(20, random_state=0).fit(X, Y, WEIGHTS, clusters=np.arange(200) // 4)
    explained = shapley_values(forest, X[:10], X[:30])
    expected = forest.predict(X[:10]) - forest.predict(X[:30]).mean()
    np.testing.assert_allclose(np.sum(explained.values, axis=1), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"sample_weight": np.append(-1, WEIGHTS[1:])}, "negative.* row 0"),
        ({"sample_weight": np.append(WEIGHTS[1:], np.nan)}, "missing.* row 199"),
        ({"sample_weight": 0 * WEIGHTS}, "zero"),
        ({"sample_weight": ["heavy"] * 200}, "must be numbers"),
        ({"sample_weight": WEIGHTS[1:]}, "each of the 200 rows"),
        ({"clusters": ["a", np.nan] * 100}, "missing in row 1"),
        ({"clusters": X}, "each of the 200 rows"),
    ],
)
def test_a_bad_weight_or_cluster_is_named(design, message):
    with pytest.raises(InputError, match=message):
        CartForestRegressor().fit(X, Y, **design)


def test_tuning_needs_five_clusters():
    with pytest.raises(InputError, match="Tuning needs 5 clusters, not 4"):
        tuned(CartForestRegressor, X, Y, clusters=np.arange(200) % 4)
