from hypothesis import given
from hypothesis import strategies as st

from pvrf_sim.basics.seeds import named_generator, numbered_generators


@given(st.integers(0, 2**70), st.text(), st.lists(st.integers(0, 10**9), max_size=5), st.text())
def test_generators_seeded_together_are_numpys_own(seed, before, numbers, after):
    together = numbered_generators(seed, before, numbers, after)
    alone = [named_generator(seed, before, number, after) for number in numbers]
    assert [each.bit_generator.state for each in together] == [
        each.bit_generator.state for each in alone
    ]
