"""Fan and heater by the pack file's defaults: the fan from 35 to 30 C, the heater from 0 to 5 C and never at 35 C."""

from types import SimpleNamespace

import pytest

from cellward.master import state
from cellward.master.switching.thermal import Thermal
from host_tests.board.master.logic import healthy_pack, put, settings

FROST = {"min_decic": -50, "max_decic": -50}


class Rig:
    def __init__(self, **changes):
        self.pack = healthy_pack()
        put(self.pack, state=state.CLOSED, live=True)
        self.discharge = SimpleNamespace(continuous_ma=100_000)
        self._thermal = Thermal(settings(**changes), self.pack, self)

    def run(self, cells=None, elapsed_ms=100, **pack):
        put(self.pack, **pack)
        put(self.pack.cells, **cells or {})
        self._thermal.update(elapsed_ms)
        return self.pack


def test_the_fan_follows_the_hottest_sensor():
    rig = Rig()
    assert [rig.run({"max_decic": decic}).fan for decic in (349, 350, 300, 299, 349)] == [0, 1, 1, 0, 0]


def test_the_heater_follows_the_coldest_sensor():
    rig = Rig()
    assert [rig.run({"min_decic": decic}).heater for decic in (0, -1, 49, 50, 0)] == [0, 1, 1, 0, 0]


def test_the_heater_stops_at_its_cutout():
    rig = Rig()
    assert [rig.run({"min_decic": -50, "max_decic": decic}).heater for decic in (349, 350)] == [1, 0]


def test_the_cells_feed_the_heater_from_300_mv_above_empty_until_empty():
    rig = Rig()
    assert [rig.run(FROST | {"min_mv": mv}).heater for mv in (3050, 3051, 2751, 2750)] == [0, 1, 1, 0]
    assert not rig.run({"min_mv": 3050}, 60_000).heater


def test_the_heaters_draw_is_its_power_over_the_pack_voltage():
    rig = Rig(thermal={"heater_w": 960})
    assert rig.run().heater_ma == 0
    assert rig.run(FROST | {"sum_mv": 95_950}).heater_ma == 10_000
    assert rig.run({"temps_valid": False}).heater_ma == 0


def test_it_starts_on_three_quarters_of_the_limit_gives_way_at_seven_eighths_and_then_rests_30_s():
    rig = Rig(thermal={"heater_w": 2016})  # 21 A

    def heats(limit_ma, elapsed_ms=100):
        rig.discharge.continuous_ma = limit_ma
        return bool(rig.run(FROST | {"sum_mv": 95_950}, elapsed_ms).heater)

    assert [heats(limit_ma) for limit_ma in (27_998, 28_000, 24_000, 23_998)] == [False, True, True, False]
    assert [heats(50_000, 29_999), heats(50_000, 1)] == [False, True]


@pytest.mark.parametrize("change", [{"state": state.UNLOADING}, {"plugged": 1}, {"cells": {"temps_valid": False}}])
def test_the_heater_stops(change):
    rig = Rig()
    assert rig.run(FROST).heater
    assert not rig.run(**change).heater


def test_no_heating_from_cells_that_may_not_be_discharged_or_without_a_heater():
    rig = Rig()
    rig.pack.permit.no_discharge = True
    assert not rig.run(FROST).heater
    assert not Rig(thermal={"heater_w": 0}).run(FROST).heater


@pytest.mark.parametrize(("kind", "run_on_s"), [("elcon", 6), ("enable", 0)])
def test_on_a_charger_it_heats_when_asked_and_outlasts_twice_the_chargers_lag(kind, run_on_s):
    rig = Rig(charging={"kind": kind})
    assert rig.run(plugged=1, charge_heat_request=True).heater
    heating = [bool(rig.run(elapsed_ms=1000, charge_heat_request=False).heater) for _ in range(8)]
    assert heating == [True] * run_on_s + [False] * (8 - run_on_s)


def test_the_run_on_ends_with_the_plug():
    rig = Rig()
    rig.run(FROST, plugged=1, charge_heat_request=True)
    assert rig.run(plugged=0, charge_heat_request=False).heater
    assert not rig.run(plugged=1).heater


def test_a_heater_that_was_stopped_does_not_restart_to_run_on():
    rig = Rig()
    rig.run(plugged=1, charge_heat_request=True, state=state.OPEN)
    assert not rig.run(charge_heat_request=False, state=state.CLOSED).heater


@pytest.mark.parametrize(
    ("live", "cells", "fan"),
    [
        (True, {}, True),
        (False, {"max_decic": 299}, False),
        (False, {"max_decic": 300}, True),
        (False, {"max_decic": 300, "temps_known": False}, False),
    ],
)
def test_with_a_sensor_missing_a_live_or_warm_pack_is_cooled(live, cells, fan):
    assert Rig().run(cells | {"temps_valid": False}, live=live).fan == fan


def test_a_fresh_start_is_not_cold_and_has_no_run_on():
    rig = Rig()
    assert not rig.run({"min_decic": 30}).heater
    assert not Rig().run(plugged=1, heater=True).heater
    assert Rig().run(FROST, 0).heater


def test_a_standing_vehicle_below_the_reserve_heats_for_ten_minutes_after_each_closing():
    rig = Rig()

    def heats(elapsed_ms, **pack):
        return bool(rig.run(FROST, elapsed_ms, current_ma=-rig.pack.thermal.heater_ma, soc_bp=1000, **pack).heater)

    assert [heats(599_999), heats(1), heats(1, state=state.OPEN), heats(1, state=state.CLOSED)] == [1, 0, 0, 1]


def test_a_charger_feeds_the_heater_of_an_empty_two_way_pack_only_while_it_is_cold():
    rig = Rig(contactors={"layout": "single", "two_way": True})
    assert not rig.run({"min_mv": 2700}, soc_bp=0, no_discharge=True).heater
    assert [bool(rig.run(FROST, 60_000).heater) for _ in range(2)] == [True, True]
    assert not rig.run(elapsed_ms=10_000, current_ma=-rig.pack.thermal.heater_ma - 100).heater
    assert not rig.run(current_ma=0).heater


def test_a_pack_without_a_heater_loads_no_policy_for_one():
    assert Rig(thermal={"heater_w": 0})._thermal._supply is None


@pytest.mark.parametrize(("share", "after_ms"), [(0.76, 100), (0.74, 5000)])
def test_with_empty_cells_the_heater_waits_for_the_charger_for_5_s_at_most(share, after_ms):
    rig = Rig(thermal={"heater_w": 400})
    pack = rig.run(FROST, 0, plugged=1, charge_heat_request=True, no_discharge=True)
    draw_ma = pack.thermal.awaited_ma
    assert draw_ma == pytest.approx(400e6 / pack.cells.sum_mv, rel=0.01)
    for _ in range(2):
        assert not rig.run(elapsed_ms=after_ms - 1, current_ma=0, charge_heat_request=True).thermal.heater
        assert rig.run(elapsed_ms=1, current_ma=round(share * draw_ma)).thermal.heater and not pack.thermal.awaited_ma
        assert rig.run(current_ma=0).thermal.heater
        assert not rig.run(elapsed_ms=0, plugged=0).thermal.heater
        put(pack, plugged=1)


def test_nothing_is_awaited_once_the_plug_is_out():
    rig = Rig(thermal={"heater_w": 400})
    assert rig.run(FROST, 0, plugged=1, charge_heat_request=True, no_discharge=True).thermal.awaited_ma
    assert rig.run(plugged=0).thermal.awaited_ma == 0
