import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim.basics.errors import InputError
from pvrf_sim.config.document import read_yaml
from pvrf_sim.config.yaml_syntax import parse_value

TEXT = "name: no\nrate: 1e-3\nsizes:\n  - 010\n  - '7'\nnote: é\n"
DATA = {"name": "no", "rate": 0.001, "sizes": [10, "7"], "note": "é"}


def read(tmp_path, content):
    path = tmp_path / "c.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_yaml(path).data


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(": ", ":\t").replace("\n", "\t\n\t\n"),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
    ],
)
def test_files_as_people_save_them_load_the_same(tmp_path, content):
    assert read(tmp_path, content) == DATA


def test_numbers_in_other_bases(tmp_path):
    assert read(tmp_path, "a: [0x10, 0o17, 0xZ, '.inf', inf]") == {
        "a": [16, 15, "0xZ", ".inf", "inf"]
    }


def test_anchors_and_merges(tmp_path):
    data = read(tmp_path, "a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}\n")
    assert data["b"] == {"x": 1, "y": 3}


def nested_aliases():
    lines = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]" for n in range(1, 12)]
    return "\n".join(["k0: &k0 [1]", *lines])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb:\n  c: 1\n  c: 2\n", "c.yaml, line 4: b.c: given twice; the first is on line 3"),
        ("a:\n\tb: 1\n", "line 2: 'b: 1' is indented with a tab"),
        ("a: [1, 2\nb: 3\n", "line 2: not valid YAML .* from line 1"),
        ("a: 1\nb: é".encode("cp1252"), "line 2: not UTF-8"),
        ("a:\n  b: -.inf", "line 2: a.b: -.inf is not a finite number"),
        ("a: [1, .NaN]", "a.1: .NaN is not a finite number"),
        ("a: {1e999: 1}", "a: 1e999 is not a finite number"),
        ("a: !!python/name:len", "tags such as"),
        ("a: &a [*a]", "nested more than"),
        ("a: " + "[" * 900, "nested more than"),
        (nested_aliases(), "counting aliases"),
        ("#" * 1_000_001, "at most 1,000,000 bytes"),
        ("", "has none"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


scalars = st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300)
words = st.text("abc xyz:#'", min_size=1)


@given(
    st.recursive(
        scalars | words, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=8
    )
)
def test_what_pyyaml_writes_is_read_back(value):
    assert parse_value(yaml.safe_dump(value), "test") == value
