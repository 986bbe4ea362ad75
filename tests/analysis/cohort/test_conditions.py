"""The rows that --where chooses, against pandas' own comparisons."""

import numpy as np
import pandas as pd
import pytest

from pvrf_sim.basics.errors import DataWarning, InputError
from tests.analysis.support import loaded

RNG, N = np.random.default_rng(0), 300
TABLE = pd.DataFrame(
    {
        "months": RNG.exponential(20, N),
        "status": RNG.integers(0, 2, N),
        "arm": RNG.choice(["a", "b"], N),
        "nodes": RNG.integers(0, 6, N),
        "size": RNG.choice(["<=20", "20-50", ">50"], N),
        "age>60": RNG.choice(["yes", "no"], N),
        "dose": RNG.choice([0.1, 0.3, 0.7], N).astype("float32"),
        "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(0, 240, N), "h"),
    },
    index=np.arange(1, N + 1),
)


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("nodes>0", "nodes > 0"),
        (["nodes >= 2", "nodes<5"], "2 <= nodes < 5"),
        (["nodes<=2", "nodes != 1"], "nodes in (0, 2)"),
        (["nodes=1", "nodes==2", "size!=>50"], "nodes in (1, 2) and size != '>50'"),
        ("size=<=20", "size == '<=20'"),
        ("age>60=YES", "`age>60` == 'yes'"),
        ("dose<=0.3", "dose < 0.5"),
        ("seen<=2020-01-05", "seen < '2020-01-06'"),
        ({"nodes": {"above": 1, "none_of": 4}, "size": ">50"}, "nodes in (2, 3, 5) & size=='>50'"),
    ],
)
def test_the_chosen_rows(where, query):
    assert loaded(TABLE, where=where).X.index.tolist() == TABLE.query(query).index.tolist()


@pytest.mark.parametrize("where", ["nodes<9", "nodes!=0"])
def test_a_missing_value_meets_no_comparison_and_is_counted(where):
    with pytest.warns(DataWarning, match="the 10 rows in which 'nodes' is missing"):
        assert loaded(TABLE.assign(nodes=TABLE["nodes"].iloc[10:]), where=where).X.index[0] > 10


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("nodes", "in quotes"),
        ("nodes>many", "neither a number nor a date"),
        ("nodes>9", "no row"),
        ("size<=20", "needs numbers"),
        ("seen>2020", "Give a date"),
        ("size!=huge", "no row has the --where value"),
        (["nodes>1", "nodes>2"], "twice"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        loaded(TABLE, where=where)
