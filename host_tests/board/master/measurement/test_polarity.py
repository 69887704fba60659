"""Cells that answer a step of the current the wrong way. The pack has 40 Ah, so a step counts from 10 A."""

import random

import pytest

from cellward.master.measurement.polarity import PolarityCheck
from cellward_tools.pack.model import load_pack
from cellward_tools.sim.cells import for_cell
from host_tests.board.master.logic import healthy_pack, put

either_way = pytest.mark.parametrize("sign", [1, -1])


class Watch:
    def __init__(self, capacity_mah=40_000):
        self.pack = healthy_pack()
        self.check = PolarityCheck(capacity_mah, self.pack)

    def run(self, current_ma, min_mv, max_mv=None, elapsed_ms=1000):
        put(self.pack, current_ma=current_ma)
        put(self.pack.cells, min_mv=min_mv, max_mv=max_mv or min_mv)
        return self.check.reversed(elapsed_ms)

    def rest(self, seconds=2, current_ma=0):
        assert not any(self.run(current_ma, 3700) for _ in range(seconds))
        return self


@either_way
@pytest.mark.parametrize(
    ("step_ma", "lowest_mv", "highest_mv", "found"),
    [
        (10_001, -41, -41, True),
        (10_000, -41, -41, False),
        (10_001, -40, -500, False),
        (10_001, -500, -40, False),
        (90_000, 100, 100, False),
    ],
)
def test_both_extremes_must_move_40_mv_against_a_step_of_c_4(sign, step_ma, lowest_mv, highest_mv, found):
    watch = Watch().rest()
    seen = [watch.run(sign * step_ma, 3700 + sign * lowest_mv, 3700 + sign * highest_mv) for _ in range(3)]
    assert seen == [found, found, False]


@either_way
def test_the_whole_second_must_have_the_new_current(sign):
    watch = Watch().rest()
    steps = ((0, 1), (sign * 50_000, 999), (sign * 50_000, 999), (sign * 50_000, 1))
    assert [watch.run(ma, 3700 - sign * 100, elapsed_ms=ms) for ma, ms in steps] == [False, False, False, True]


@either_way
def test_and_the_whole_of_the_earlier_one_the_old(sign):
    watch = Watch().rest(1)
    watch.run(sign * 50_000, 3700, elapsed_ms=1)
    assert not watch.rest(2).run(sign * 50_000, 3700 - sign * 100)


@either_way
@pytest.mark.parametrize(("step_ma", "found"), [(21_437, False), (21_438, True)])
def test_a_step_must_be_half_of_a_recent_current_which_fades_by_an_eighth_a_second(sign, step_ma, found):
    assert Watch().rest(1, sign * 64_000).rest().run(step_ma, 3600) == found


@pytest.mark.parametrize("missing", range(3))
@pytest.mark.parametrize("what", ["cells", "current"])
def test_a_missing_measurement_at_either_end_says_nothing(missing, what):
    watch = Watch().rest()
    for second, step in enumerate([(0, 3700), (0, 3700), (-50_000, 3800)]):
        watch.pack.cells.valid = not (what == "cells" and second == missing)
        watch.pack.measured.current_valid = not (what == "current" and second == missing)
        found = watch.run(*step)
    assert found == (missing == 1)


@pytest.mark.parametrize(("moved_ms", "found"), [(499, True), (500, False)])
def test_cells_that_move_late_in_the_second_may_be_ahead_of_a_slow_sensor(moved_ms, found):
    watch = Watch().rest()
    watch.run(50_000, 3700, elapsed_ms=moved_ms)
    assert watch.run(50_000, 3600, elapsed_ms=1000 - moved_ms) == found


def test_a_sleep_leaves_nothing_to_compare():
    watch = Watch().rest()
    watch.check.forget()
    assert not (watch.run(50_000, 3600) or watch.run(50_000, 3600))
    watch.run(0, 3700, elapsed_ms=500)
    watch.check.forget()
    assert not (watch.run(0, 3700, elapsed_ms=500) or watch.run(0, 3700) or watch.run(50_000, 3600))


def test_the_first_seconds_have_nothing_to_compare_with():
    watch = Watch()
    assert not (watch.run(-50_000, 3700) or watch.run(-50_000, 3700))


@pytest.mark.parametrize("name", ["car_96", "boat_16"])
@pytest.mark.parametrize(("soc", "celsius"), [(0.06, -20), (0.06, 25), (0.5, -20), (0.5, 45), (0.97, 0), (0.97, 25)])
def test_true_cells_under_any_load_condemn_only_a_reversed_sensor(name, soc, celsius):
    cell, chance = load_pack(name).cell, random.Random(1)
    cells = for_cell(cell, 4, soc=soc, temperature_c=celsius)
    right, wrong = (Watch(round(1000 * cell.capacity_ah)) for _ in range(2))
    found, shown_mv = [], (3300, 3300)
    for _ in range(120):
        c_rate = chance.choice((0, 0.1, 0.3, 1, 3)) * chance.choice((1, -1))
        for _ in range(chance.choice((1, 4, 7, 12, 40))):
            current_ma = round(1000 * c_rate * cell.capacity_ah)
            assert not right.run(current_ma, *shown_mv, 200)
            found.append(wrong.run(-current_ma, *shown_mv, 200))
            cells.step(0.2, current_ma / 1000)
            shown_mv = round(1000 * cells.voltage_v.min()), round(1000 * cells.voltage_v.max())
    assert any(found)


def test_neither_end_of_the_comparison_may_be_a_missing_or_forgotten_reading():
    watch = Watch().rest()
    watch.pack.cells.valid = False
    assert not watch.run(50_000, 3600)
    watch = Watch().rest()
    watch.check.forget()
    assert not watch.run(-50_000, 3800)


def test_each_extreme_is_compared_with_itself():
    watch = Watch()
    assert not (watch.run(0, 3600, 3800) or watch.run(0, 3600, 3800))
    assert watch.run(-50_000, 3650, 3850)


def test_nothing_is_added_to_the_check_once_it_runs():
    """On a board, a new attribute may take heap."""
    assert vars(Watch().rest().check).keys() == vars(Watch().check).keys()
