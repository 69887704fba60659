"""Who feeds a heater of 10 A on the small pack, whose cells are empty at 2.75 V."""

import pytest

from cellward.master.switching.heater_supply import HeaterSupply
from host_tests.board.master.logic import healthy_pack, put, settings

DRAW_MA = 10_000


class Rig:
    def __init__(self, two_way=True):
        self.pack = healthy_pack()
        put(self.pack, soc_bp=1000, soc_bound_bp=0)
        self.supply = HeaterSupply(settings(contactors={"layout": "single", "two_way": two_way}), self.pack)

    def heated_s(self, duration_s, charger_ma=0, load_ma=0):
        """The charger gives no more than the loads take."""
        thermal, heated_s = self.pack.thermal, 0
        for _ in range(duration_s):
            self.pack.measured.current_ma = min(0, charger_ma - load_ma - thermal.heater_ma)
            thermal.heater = self.supply.cells_may_feed(1000) or self.supply.charger_may_feed(1000, DRAW_MA)
            thermal.heater_ma = DRAW_MA * thermal.heater
            heated_s += thermal.heater
        return heated_s


def test_the_cells_feed_it_only_while_they_are_sure_to_be_above_the_reserve():
    rig = Rig()

    def may(soc_bp, heater):
        put(rig.pack, soc_bp=soc_bp, soc_bound_bp=1000, heater=heater)
        return rig.supply.cells_may_feed(100)

    assert [may(4199, False), may(4200, False), may(4000, True), may(3999, True)] == [False, True, True, False]


def test_a_vehicle_heats_below_the_reserve_until_it_has_stood_for_ten_minutes():
    rig = Rig(two_way=False)
    assert rig.heated_s(1000, load_ma=3000) == 1000
    assert rig.heated_s(5000) == 599


def test_a_pack_that_is_left_alone_tries_ever_more_seldom():
    rig = Rig()
    first_day_s, *_, last_day_s = (rig.heated_s(86400) for _ in range(5))
    assert 600 < first_day_s < 800 and 0 < last_day_s <= 70


def test_a_charger_that_carries_three_quarters_keeps_it_on_unless_a_cell_is_empty():
    assert Rig().heated_s(250, charger_ma=7500) == 250
    assert Rig().heated_s(250, charger_ma=6500) == 100
    rig = Rig()
    rig.pack.cells.min_mv = 2750
    assert rig.heated_s(250, charger_ma=7500) == 40


def test_there_is_no_trial_while_loads_drain_the_pack_and_one_as_soon_as_a_charger_carries_them():
    rig = Rig()
    assert rig.heated_s(3600, load_ma=6000) == 0
    assert rig.heated_s(60, charger_ma=20_000, load_ma=6000) == 60


def feeds(rig, elapsed_ms, heater, current_ma=0, **pack):
    put(rig.pack, heater=heater, current_ma=current_ma, **pack)
    return rig.supply.charger_may_feed(elapsed_ms, DRAW_MA)


def fail_a_trial(rig):
    """A quarter of the draw is tolerated, so 12.5 A lends the heater 10 A."""
    assert [feeds(rig, step_ms, True, -12_500) for step_ms in (9990, 10)] == [True, False]
    return rig


def waits(rig, wait_ms):
    return [feeds(rig, step_ms, False) for step_ms in (wait_ms - 1, 1)] == [False, True]


def test_the_wait_is_five_minutes_and_grows_by_a_sixteenth_to_five_hours():
    rig = Rig()
    assert waits(fail_a_trial(rig), 300_000) and waits(fail_a_trial(rig), 318_750)
    for _ in range(70):
        assert feeds(fail_a_trial(rig), 18_000_000, False)
    assert waits(fail_a_trial(rig), 18_000_000)


@pytest.mark.parametrize(("fed_ms", "wait_ms"), [(120_000, 300_000), (119_999, 318_750)])
def test_two_minutes_on_a_charger_start_the_waits_afresh(fed_ms, wait_ms):
    rig = Rig()
    assert waits(fail_a_trial(rig), 300_000) and feeds(rig, fed_ms, True) and feeds(rig, 0, False)
    assert waits(fail_a_trial(rig), wait_ms)


@pytest.mark.parametrize(("load_ma", "tries", "wait_ms"), [(5001, False, 300_000), (5000, True, 318_750)])
def test_so_do_loads_of_half_its_draw_under_which_it_makes_no_trial(load_ma, tries, wait_ms):
    rig = Rig()
    assert waits(fail_a_trial(rig), 300_000) and feeds(rig, 0, False, -load_ma) == tries
    assert waits(fail_a_trial(rig), wait_ms)


def test_a_charge_of_more_than_its_draw_needs_no_wait_and_a_missing_current_allows_nothing():
    rig = fail_a_trial(Rig())
    assert [feeds(rig, 0, False, current_ma) for current_ma in (10_000, 10_001)] == [False, True]
    assert not feeds(rig, 0, False, 10_001, current_valid=False)


@pytest.mark.parametrize(("current_ma", "in_use"), [(2900, False), (2901, True), (-2901, True)])
def test_a_vehicle_is_in_use_above_c_20(current_ma, in_use):
    rig = Rig(two_way=False)
    put(rig.pack, current_ma=current_ma)
    assert rig.supply.cells_may_feed(600_000) == in_use
    put(rig.pack, current_ma=0)
    assert [rig.supply.cells_may_feed(step_ms) for step_ms in (599_999, 1)] == [in_use, False]


@pytest.mark.parametrize(("current_ma", "awaits"), [(7499, True), (7500, False)])
def test_a_charger_with_a_plug_is_awaited_until_it_gives_three_quarters_of_the_draw(current_ma, awaits):
    rig = Rig()
    put(rig.pack, no_discharge=True, current_ma=current_ma)
    assert rig.supply.awaits_charger(100, DRAW_MA) is awaits
