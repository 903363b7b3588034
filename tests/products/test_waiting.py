import pytest

from jaxlgm.products.swaps.waiting import share_of_loss


def test_a_call_on_one_day_of_the_week_loses_a_quarter_of_the_step():
    """A Gaussian walk's overshoot of a far boundary has a quarter of one step's variance."""
    assert share_of_loss((52, 52, 52, 52, 3)) == pytest.approx(1, abs=0.01)


def test_days_with_a_longer_notice_are_worth_something():
    assert 0.75 < share_of_loss((6, 6, 6, 6, 4)) < share_of_loss((4, 4, 2, 2, 2)) < share_of_loss((0, 0, 0, 0, 0)) < 1
