from pvrf_sim.cli.shared.options import load_scenarios, methods_to_redo
from tests.study.support import toy, write_config


def test_a_method_whose_name_has_a_comma_can_be_selected(tmp_path):
    config = write_config(tmp_path, methods=[toy("FH(0,1)"), toy("a, b"), toy("a")])
    text, names = "FH(0,1), gee,a, b,a", ["FH(0,1)", "gee", "a, b", "a"]
    (scenario,) = load_scenarios([config], None, methods=text)
    assert [method.name for method in scenario.config.methods] == names
    assert list(methods_to_redo(text, [scenario])) == names
