import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim import InputError
from pvrf_sim.config.terms import MAX_DEPTH, MAX_LENGTH, is_name, parse_term

COLUMNS = {"a": np.array([-1, 0, 2]), "b": np.array([4.0, 1.0, 0.25]), "größe": [1, 2, 3]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*b", [-4, 0, 0.5]),
        (" a + 2*b - 1e-1 ", [6.9, 1.9, 2.4]),
        ("-a**2", [-1, 0, -4]),
        ("größe**-1", [1, 1 / 2, 1 / 3]),
        ("(a >= 0) + (b < 2)", [0, 2, 2]),
        ("(a > 0) - (b > 2)", [-1, 0, 1]),
        ("-(a != 0)", [-1, 0, -1]),
        ("-1 < a <= 0", [0, 1, 0]),
        ("abs(a)/sqrt(b)", [0.5, 0, 4]),
        ("exp(log(b))", [4, 1, 0.25]),
        ("sin(a)**2 + cos(a)**2", [1, 1, 1]),
        ("sin(a == 2)", [0, 0, np.sin(1)]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(parse_term(text).evaluate(COLUMNS), expected)


def test_names_are_listed_once_and_without_functions():
    assert parse_term("log(b)*a + b").names == ("b", "a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a^2", r"power with \*\*"),
        ("a:b", r"interaction with \*"),
        ("a#b", r"interaction with \*"),
        ("(a > 0) & (b > 0)", "product of comparisons"),
        ("a > 0 and b > 0", "reserved word 'and'"),
        ("a*True", "reserved word 'True'"),
        ("a b", "cannot be read"),
        ("a = 1", "cannot be read"),
        ("", "cannot be read"),
        ("2*3", "uses no covariate"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("log(a, 2)", "character ','"),
        ("log", "cannot hold"),
        ("a.real", "cannot hold"),
        ("a // 2", "cannot hold"),
        ("a*1j", "cannot hold"),
        ("a*1e999", "cannot hold"),
        ("open('file')", "unknown function"),
        ("a" * (MAX_LENGTH + 1), f"longer than {MAX_LENGTH}"),
        ("-" * MAX_DEPTH + "a", f"more than {MAX_DEPTH}"),
        ("(" * 240 + "a" + ")" * 240, "cannot be read"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_term(text)


@pytest.mark.parametrize("text", ["log(a) > 0", "1/a", "a**0.5", "a*9**9**9**9"])
def test_a_value_that_is_not_finite_is_refused_even_inside_a_comparison(text):
    with pytest.raises(InputError, match="not finite for some values of a"):
        parse_term(text).evaluate(COLUMNS)


def test_is_name():
    assert all(map(is_name, ["x1", "no", "größe", "_a"]))
    assert not any(map(is_name, ["1x", "a b", "log", "lambda", "a-b", "", "ﬁ"]))


@given(st.text("ab12e.+-*/()<>=! #,_jx", max_size=12))
def test_any_text_is_refused_or_gives_finite_numbers(text):
    try:
        term = parse_term(text)
        values = term.evaluate(dict.fromkeys(term.names, COLUMNS["b"]))
    except InputError:
        return
    assert values.shape == (3,)
    assert np.isfinite(values).all()
