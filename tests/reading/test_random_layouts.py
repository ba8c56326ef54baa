"""One rejection in a random place. benchmarks/hidden_rejections.py takes 10,000 of these draws."""

import pytest

from support.random_layouts import outcome, write_shop


@pytest.mark.parametrize("seed", range(60))
def test_a_rejection_is_counted_refused_or_raised(tmp_path, seed):
    place, _ = write_shop(tmp_path, seed)
    expected = (
        ["counted"] if place in ("record", "struck row") else ["counted", "refused", "concern"]
    )
    assert outcome(tmp_path)[0] in expected


@pytest.mark.parametrize("seed", range(20))
def test_the_same_layout_without_it_raises_nothing(tmp_path, seed):
    _, inspections = write_shop(tmp_path, seed, with_rejection=False)
    assert outcome(tmp_path) == ("nothing", inspections)
