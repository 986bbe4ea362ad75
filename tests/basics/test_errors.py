import ast
import pickle
import warnings
from collections import Counter
from pathlib import Path

import pvrf_sim
from pvrf_sim.basics.errors import (
    DataWarning,
    Severity,
    WarningKind,
    as_data_warning,
    distinct_warnings,
)

MILD, GRAVE = WarningKind("mild", Severity.NOTICE), WarningKind("grave", Severity.SERIOUS)


def calls_of(name):
    for path in Path(pvrf_sim.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == name:
                yield path, node


def test_each_kind_of_warning_has_a_name_of_its_own():
    names = Counter(ast.literal_eval(call.args[0]) for _, call in calls_of("WarningKind"))
    assert names
    assert [name for name, count in names.items() if count > 1] == []


def test_each_thing_is_said_once_and_the_worst_first():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        MILD.warn("3 values of age are missing.", about="age")
        MILD.warn("4 values of age are missing.", about="age")
        MILD.warn("1 value of sex is missing.", about="sex")
        warnings.warn("From a library.", RuntimeWarning, stacklevel=1)
        warnings.warn("From another library.", RuntimeWarning, stacklevel=1)
        GRAVE.warn("Immortal time.", stacklevel=1)
    assert [str(each) for each in distinct_warnings(map(as_data_warning, caught))] == [
        "Immortal time.",
        "From a library.",
        "From another library.",
        "3 values of age are missing.",
        "1 value of sex is missing.",
    ]
    assert caught[-1].filename == __file__


def test_a_warning_keeps_its_kind_on_the_way_from_a_worker():
    copy = pickle.loads(pickle.dumps(GRAVE.warning("Text.", about="age")))
    assert (type(copy), str(copy), copy.kind, copy.about) == (DataWarning, "Text.", GRAVE, "age")
