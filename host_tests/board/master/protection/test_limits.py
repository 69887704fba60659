"""The current limits against "Limits" in docs/reference/faults.md and the small pack's ratings."""

import math

import pytest

from cellward.master import reasons, state
from cellward.master.protection.limits import Limits
from host_tests.board.master.logic import healthy_pack, put, settings

TWO_WAY = {"contactors": {"two_way": True, "layout": "single"}}


class Rig:
    def __init__(self, limits=None, tables=None, **cells):
        self.pack = healthy_pack()
        self.pack.switching.state = state.CLOSED
        self.limits = Limits(settings(limits=limits or {}, **tables or {}), self.pack)
        self.run(10, cells)

    def run(self, duration_ms, cells=None, **pack):
        put(self.pack, **pack)
        put(self.pack.cells, **cells or {})
        for done_ms in range(0, duration_ms, 100):
            self.limits.rate(min(100, duration_ms - done_ms))
            self.limits.derate(min(100, duration_ms - done_ms))
        self.limits.explain()
        return self

    @property
    def causes(self):
        return self.pack.limits.charge_limited_by, self.pack.limits.discharge_limited_by

    @property
    def peak_a(self):
        return self.pack.limits.charge_limit_ma / 1000, self.pack.limits.discharge_limit_ma / 1000

    @property
    def continuous_a(self):
        return self.pack.limits.charge_continuous_ma / 1000, self.pack.limits.discharge_continuous_ma / 1000


def near(*amperes):
    return pytest.approx(amperes, rel=0.005)


def test_a_closed_pack_at_ease_offers_its_ratings_from_the_first_tick():
    rig = Rig()
    assert (rig.peak_a, rig.continuous_a) == ((116, 348), (58, 200))


@pytest.mark.parametrize(
    ("coldest_c", "hottest_c", "charge_share", "discharge_share"),
    [
        (-30, 0, 0, 0.25),
        (-10, 0, 0, 0.625),
        (0, 25, 0, 1),
        (7.5, 25, 0.5, 1),
        (15, 40, 1, 1),
        (25, 42.5, 0.5, 1),
        (25, 45, 0, 1),
        (25, 55, 0, 0.5),
        (25, 60, 0, 0),
    ],
)
def test_the_coldest_and_the_hottest_sensor_each_derate(coldest_c, hottest_c, charge_share, discharge_share):
    rig = Rig().run(100, {"min_decic": round(10 * coldest_c), "max_decic": round(10 * hottest_c)})
    assert rig.peak_a == near(116 * charge_share, 348 * discharge_share)
    assert rig.continuous_a == near(58 * charge_share, 200 * discharge_share)


@pytest.mark.parametrize(("direction", "peak_a", "continuous_a"), [(0, 116, 58), (1, -348, -200)])
def test_the_peak_lasts_10_s_fades_over_5_s_and_recovers_a_quarter_as_fast(direction, peak_a, continuous_a):
    rig = Rig().run(60_000)
    peak, continuous = abs(peak_a), abs(continuous_a)
    halfway = pytest.approx((peak + continuous) / 2, rel=0.01)
    assert rig.run(9900, current_ma=1000 * peak_a).peak_a[direction] == peak
    assert rig.run(2600).peak_a[direction] == halfway
    assert rig.run(30_000).peak_a[direction] == continuous
    assert rig.peak_a[1 - direction] == (116, 348)[1 - direction]
    assert rig.run(30_000, current_ma=900 * continuous_a).peak_a[direction] == continuous
    assert rig.run(10_000, current_ma=0).peak_a[direction] == halfway
    assert rig.run(10_100).peak_a[direction] == peak


def test_half_the_overload_may_last_twice_as_long():
    rig = Rig({"peak_discharge_a": 300})
    assert rig.run(19_000, current_ma=-250_000).peak_a[1] == 300
    assert rig.run(2000).peak_a[1] < 300


@pytest.mark.parametrize("continuous_a", [50, 100, 200])
def test_but_however_high_the_peak_a_third_too_much_is_refused_within_30_s(continuous_a):
    rig = Rig({"discharge_a": continuous_a, "peak_discharge_a": 348})
    assert rig.run(19_000, current_ma=-1334 * continuous_a).peak_a[1] == 348
    assert rig.run(11_000).peak_a[1] < 1.334 * continuous_a


@pytest.mark.parametrize(("max_mv", "share"), [(4140, 1), (4180, 0.5), (4220, 0), (4400, 0)])
def test_the_highest_cell_tapers_the_charge_at_once(max_mv, share):
    rig = Rig().run(1, {"max_mv": max_mv})
    assert (rig.peak_a, rig.limits.charge.rated_ma) == (near(116 * share, 348), 116_000)
    assert rig.continuous_a[0] == min(58, rig.peak_a[0])


@pytest.mark.parametrize(("min_mv", "share"), [(3000, 1), (2875, 0.5), (2750, 0), (2000, 0)])
def test_the_lowest_cell_tapers_the_discharge_at_once(min_mv, share):
    assert Rig().run(1, {"min_mv": min_mv}).peak_a == near(116, 348 * share)


def test_a_derated_limit_rises_towards_what_the_voltage_allows_with_a_time_constant_of_4_s():
    rig = Rig().run(10, {"min_mv": 2800})  # a fifth
    assert rig.run(4000, {"min_mv": 2950}).peak_a[1] == pytest.approx(348 * (0.8 - 0.6 / math.e), rel=0.01)
    assert rig.run(60_000).peak_a == near(116, 348 * 0.8)


def test_with_plenty_of_room_it_is_whole_again_within_3_s():
    rig = Rig().run(10, {"min_mv": 2751})
    assert rig.run(2700, {"min_mv": 4000}).peak_a[1] < 348
    assert rig.run(200).peak_a == rig.run(2000).peak_a == (116, 348)


def held_ms(rig, direction, cells, **pack):
    """How long the limit stays at zero once the cause has gone."""
    rig.run(0, cells, **pack)
    return next(ms for ms in range(0, 600_000, 100) if rig.run(100).peak_a[direction])


@pytest.mark.parametrize(
    ("direction", "key", "zero_mv", "free_mv"), [(0, "max_mv", 4220, 4000), (1, "min_mv", 2750, 4000)]
)
def test_a_limit_that_reaches_zero_stays_there_twice_as_long_each_time(direction, key, zero_mv, free_mv):
    rig = Rig()
    waits_s = [held_ms(rig.run(100, {key: zero_mv}), direction, {key: free_mv}) / 1000 for _ in range(6)]
    assert waits_s == [2, 4, 8, 16, 16, 16]
    assert rig.run(40_000).peak_a != (116, 348) == rig.run(6000).peak_a
    assert held_ms(rig.run(100, {key: zero_mv}), direction, {key: free_mv}) == 2000


def test_an_empty_two_way_pack_offers_its_loads_a_limit_ever_more_seldom_but_it_then_rises_as_fast():
    house, car = Rig(tables=TWO_WAY), Rig()
    waits_s = [held_ms(house.run(100, {"min_mv": 2750}), 1, {"min_mv": 4000}) / 1000 for _ in range(10)]
    assert waits_s == [2, 4, 8, 16, 32, 64, 128, 256, 512, 512]
    assert [held_ms(car.run(100, {"min_mv": 2750}), 1, {"min_mv": 4000}) for _ in range(5)][-1] == 16_000
    assert house.run(10_000).peak_a == car.run(10_000).peak_a
    assert [held_ms(house.run(100, {"max_mv": 4220}), 0, {"max_mv": 4000}) for _ in range(5)][-1] == 16_000


@pytest.mark.parametrize(
    ("tables", "zeros", "soc_bp", "current_ma", "back"),
    [
        (TWO_WAY, 3, 499, 290, False),
        (TWO_WAY, 3, 499, 291, True),
        (TWO_WAY, 3, 500, 0, True),
        (TWO_WAY, 2, 0, 0, True),
        ({}, 3, 0, 0, True),
    ],
)
def test_after_three_zeros_an_empty_two_way_pack_waits_for_a_charge(tables, zeros, soc_bp, current_ma, back):
    rig = Rig(tables=tables).run(100, soc_bp=soc_bp, current_ma=current_ma)
    for _ in range(zeros - 1):
        held_ms(rig.run(100, {"min_mv": 2750}), 1, {"min_mv": 4000})
    assert bool(rig.run(100, {"min_mv": 2750}).run(20_000, {"min_mv": 4000}).peak_a[1]) == back
    assert rig.run(4000, current_ma=291).run(100, current_ma=0).run(4100, current_ma=291).peak_a[1]


def test_it_comes_back_only_with_a_quarter_of_the_taper_free_and_without_a_break():
    rig = Rig().run(100, {"max_mv": 4220})
    assert rig.run(60_000, {"max_mv": 4201}).run(1900, {"max_mv": 4200}).run(100, {"max_mv": 4201}).peak_a[0] == 0
    assert held_ms(rig, 0, {"max_mv": 4200}) == 2000


def test_a_temperature_at_the_edge_of_frost_does_not_make_it_flap():
    rig = Rig(min_decic=10)
    assert [rig.run(3000, {"min_decic": decic}).peak_a[0] for decic in (0, 1, 0, 2, 1)] == [0] * 5
    assert 2000 <= held_ms(rig, 0, {"min_decic": 5}) < 3000


def test_nor_does_a_model_at_its_edge():
    rig = Rig()
    assert [rig.run(3000, model_discharge_ma=ma).peak_a[1] for ma in (100, 99, 6249, 0, 500)] == [0.1, 0, 0, 0, 0]
    assert held_ms(rig, 1, {}, model_discharge_ma=6250) == 2000


def test_a_limit_that_starts_at_zero_is_not_held_there():
    assert Rig(min_decic=-50).run(100, {"min_decic": 250}).peak_a == (116, 348)


def test_a_power_limit_follows_the_pack_voltage():
    rig = Rig({"discharge_kw": 9.6, "charge_kw": 4.8}, sum_mv=95_950)
    assert (rig.peak_a, rig.continuous_a, rig.causes) == ((50, 100), (50, 100), (reasons.BY_POWER_LIMIT,) * 2)
    assert rig.run(100, {"sum_mv": 79_950}).peak_a == (60, 120)


def test_the_heater_comes_out_of_the_discharge_limit_but_never_all_of_it():
    rig = Rig().run(1, heater_ma=20_000)
    assert (rig.peak_a, rig.continuous_a, rig.causes[1]) == ((116, 328), (58, 180), reasons.BY_HEATER)
    assert rig.run(1, model_discharge_ma=16_000).peak_a[1] == 2
    assert rig.run(1, state=state.OPEN).causes[1] == reasons.BY_OPEN_PACK


@pytest.mark.parametrize(
    ("duration_ms", "cells", "pack", "causes"),
    [
        (100, {}, {}, "RATING RATING"),
        (100, {"min_decic": 100}, {}, "TEMPERATURE RATING"),
        (100, {"min_decic": -50}, {}, "TEMPERATURE TEMPERATURE"),
        (12_000, {}, {"current_ma": -348_000}, "RATING RECENT_LOAD"),
        (100, {"max_mv": 4200}, {}, "CELL_VOLTAGE RATING"),
        (100, {"min_mv": 2700}, {}, "RATING CELL_VOLTAGE"),
        (100, {"max_mv": 4200}, {"model_charge_ma": 40_000}, "CELL_VOLTAGE RATING"),
        (100, {}, {"model_charge_ma": 40_000, "model_discharge_ma": 0}, "CELL_MODEL CELL_MODEL"),
        (300, {"valid": False}, {}, "MEASUREMENT MEASUREMENT"),
        (100, {}, {"plugged": 1}, "CHARGER CHARGER"),
        (100, {}, {"state": state.OPEN}, "OPEN_PACK OPEN_PACK"),
        (100, {}, {"state": state.FAULT, "charge_path": True}, "RATING OPEN_PACK"),
    ],
)
def test_it_says_what_sets_each_limit(duration_ms, cells, pack, causes):
    expected = tuple(getattr(reasons, f"BY_{name}") for name in causes.split())
    assert Rig().run(duration_ms, cells, **pack).causes == expected


def test_the_chargers_own_path_has_a_limit_while_the_loads_have_none():
    rig = Rig().run(1, state=state.FAULT, charge_path=True)
    assert (rig.peak_a, rig.run(1, plugged=1).peak_a) == ((116, 0), (0, 0))


def test_the_cell_model_caps_each_limit():
    rig = Rig().run(10, model_charge_ma=90_000, model_discharge_ma=150_000)
    assert (rig.peak_a, rig.continuous_a) == ((90, 150), (58, 150))
    rig.run(10, model_charge_continuous_ma=30_000, model_discharge_continuous_ma=70_000)
    assert (rig.peak_a, rig.continuous_a) == ((90, 150), (30, 70))
    assert rig.run(10, model_charge_continuous_ma=0).continuous_a == (0.1, 70)


@pytest.mark.parametrize(
    "missing", [{"cells": {"valid": False}}, {"cells": {"temps_known": False}}, {"current_valid": False}], ids=str
)
def test_the_limits_outlast_a_missing_measurement_for_300_ms(missing):
    rig = Rig().run(299, **missing)
    assert rig.peak_a == (116, 348)
    assert rig.run(1).peak_a == rig.continuous_a == (0, 0)
    assert rig.run(1, {"valid": True, "temps_known": True}, current_valid=True).peak_a == (116, 348)


def test_nothing_is_rated_until_a_temperature_is_known():
    rig = Rig(temps_known=False).run(1000)
    assert (rig.limits.rated, rig.limits.charge.rated_ma) == (False, 0)
    assert Rig(valid=False).causes == (reasons.BY_MEASUREMENT,) * 2
    assert rig.run(1, {"temps_known": True}).limits.rated


@pytest.mark.parametrize(
    ("flag", "peak_a", "continuous_a"), [("no_charge", (0, 348), (0, 200)), ("no_discharge", (116, 0), (58, 0))]
)
def test_a_fault_stops_its_own_direction(flag, peak_a, continuous_a):
    rig = Rig()
    setattr(rig.pack.permit, flag, True)
    assert (rig.run(1).peak_a, rig.continuous_a) == (peak_a, continuous_a)
    assert [cause == reasons.BY_FAULT for cause in rig.causes] == [not amperes for amperes in peak_a]


@pytest.mark.parametrize(
    "change", [{"plugged": 1}, *({"state": other} for other in range(10) if other != state.CLOSED)], ids=str
)
def test_unless_closed_and_unplugged_only_a_charger_gets_a_limit(change):
    rig = Rig().run(1, **change)
    assert (rig.peak_a, rig.continuous_a) == ((0, 0), (58, 0))


def test_before_anything_is_known_every_limit_is_zero_and_says_why():
    pack = healthy_pack()
    pack.switching.state = state.CLOSED
    limits = Limits(settings(), pack)
    assert (limits.charge.continuous_ma, limits.charge.cause()) == (0, reasons.BY_TEMPERATURE)
    limits.derate(40)
    assert (pack.limits.charge_limit_ma, pack.limits.charge_continuous_ma, pack.limits.discharge_limit_ma) == (0, 0, 0)


def test_the_peak_to_the_millisecond_and_the_milliampere():
    rig = Rig().run(5000).run(10_000, current_ma=-348_000)
    assert rig.limits.discharge.rated_ma == 348_000
    assert rig.run(1000).limits.discharge.rated_ma == 348_000 - 148_000 // 5
    assert rig.run(60_000, current_ma=-200_000).limits.discharge.rated_ma == 318_400
    assert rig.run(60_000, current_ma=-175_000).limits.discharge.rated_ma == 318_400
    assert rig.run(2000, current_ma=-174_999).limits.discharge.rated_ma == 333_200


def test_the_least_overload_counts_as_a_64th_of_the_peak():
    rig = Rig().run(10_000, current_ma=-348_000)
    put(rig.pack, current_ma=-200_001)
    rig.limits.rate(6400)
    assert rig.limits.discharge.rated_ma == 348_000 - 148_000 // 50


def test_a_rising_limit_never_passes_its_rating_and_a_flat_cell_gives_exactly_nothing():
    rig = Rig({"discharge_a": 200}).run(10, {"min_mv": 2990})
    put(rig.pack.cells, min_mv=4000)
    rig.limits.derate(10_000)
    assert rig.pack.limits.discharge_limit_ma == 348_000


def test_a_hold_ends_to_the_millisecond():
    rig = Rig().run(100, {"min_mv": 2750}).run(1999, {"min_mv": 4000})
    assert (rig.run(1).peak_a[1], rig.run(100).peak_a[1] > 0) == (0, True)
    rig = Rig().run(100, {"min_mv": 2750}).run(1999, {"min_mv": 4000})
    assert rig.run(100).peak_a[1] == 0


def test_a_long_blindness_overflows_nothing():
    rig = Rig().run(300, {"valid": False})
    before = dict(vars(rig.limits))
    assert vars(rig.run(1000).limits) == before


@pytest.mark.parametrize(
    ("cells", "peak_a"),
    [({"max_mv": 4220}, (0, 348)), ({"min_mv": 2750}, (116, 0)), ({"max_mv": 4219, "min_mv": 2751}, (116, 348))],
)
def test_a_cell_at_its_end_voltage_cannot_wait_until_its_limit_is_zero(cells, peak_a):
    rig = Rig()
    put(rig.pack.cells, **cells, valid=False)
    assert not rig.limits.overtaken()
    rig.pack.cells.valid = True
    assert rig.limits.overtaken() == (0 in peak_a)
    assert not rig.run(1).limits.overtaken()


@pytest.mark.parametrize(("model_ma", "cause"), [(58_100, "CELL_MODEL"), (58_101, "CELL_VOLTAGE")])
def test_within_the_least_step_of_the_bus_the_model_gets_the_blame(model_ma, cause):
    assert Rig().run(1, {"max_mv": 4180}, model_charge_ma=model_ma).causes[0] == getattr(reasons, f"BY_{cause}")
    assert Rig().run(1, model_charge_ma=115_900).causes[0] == reasons.BY_RATING


@pytest.mark.parametrize(("rated_ma", "cause"), [(1812, "CELL_VOLTAGE"), (1811, "TEMPERATURE")])
def test_a_rating_too_low_to_end_a_hold_gets_the_blame_for_it(rated_ma, cause):
    direction = Rig(min_decic=10).run(1, {"max_mv": 4220}).limits.charge
    direction.rated_ma = rated_ma
    assert direction.cause() == getattr(reasons, f"BY_{cause}")


def test_a_steady_headroom_gives_a_steady_limit_and_a_rise_has_its_least_step():
    rig = Rig()
    assert {rig.run(100, {"max_mv": 4180}).pack.limits.charge_limit_ma for _ in range(3)} == {58_000}
    assert rig.run(1, {"max_mv": 4179}).pack.limits.charge_limit_ma == 58_000 + 116_000 // 16384


def test_the_soc_ceiling_zeroes_only_the_continuous_charge_limit_and_yields_to_a_fault_as_the_cause():
    rig = Rig().run(100, charge_stage=state.FLOAT)
    assert (rig.continuous_a, rig.causes) == ((58, 200), (reasons.BY_RATING, reasons.BY_RATING))
    rig.run(100, charge_stage=state.CEILING)
    assert (rig.peak_a, rig.continuous_a) == ((116, 348), (0, 200))
    assert rig.causes == (reasons.BY_CEILING, reasons.BY_RATING)
    assert rig.run(100, no_charge=True).causes[0] == reasons.BY_FAULT
