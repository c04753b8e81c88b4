import pytest
from given_outages import FAILS, give_outages
from worlds import exact_fleet, exact_world, finished


def test_a_stay_that_is_back_from_a_failure_is_in_the_books_once(monkeypatch):
    world = exact_world("pricing", {"a": exact_fleet(1, 12, 30)}, chargers=1, failures=FAILS)
    disagreements = []
    for outages in ([], [(0, 1.5, 3.5)]):
        give_outages(monkeypatch, chargers=outages)
        disagreements.append(finished(world).aggregators[0].policy._books.disagreement)
    assert disagreements[1] == pytest.approx(disagreements[0]) and disagreements[0].any()
