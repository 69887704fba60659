"""Each decision of the charge controller, at its threshold."""

import pytest

from cellward.master import state
from cellward.master.charging import phases
from host_tests.board.master.charging.bench import END_MA, FULL_MV, MAX_MA, TOLERANCE_MA, Bench
from host_tests.board.master.logic import put

ABANDONED = state.CHARGE_ABANDONED
COLD = {"decic": -50, "charge_continuous_ma": 0}


def charging(kind="elcon", **changes):
    bench = Bench(kind, **changes).close()
    assert bench.phase == "constant_current"
    return bench


def heating(kind="elcon", **changes):
    bench = Bench(kind, **changes).set(**COLD).close(current_ma=0)
    assert bench.phase == "heating"
    return bench


def stopped_for(bench):
    return bench.controller.reason if bench.phase == "stopping" else None


def test_it_settles_for_a_second_and_then_asks_for_power_and_the_contactors():
    bench = Bench()
    assert (bench.told.copy(), bench.phase, bench.regulate(), bench.controller.problems) == (["reset"], "waiting", 0, 0)
    bench.reaches("connecting", 1000)
    assert (bench.pack.charging.charge_close_request, bench.plug.wanted, bench.regulate()) == (True, True, 0)
    assert bench.told[-1] == (phases.CONNECTING, 0, 0)
    assert not bench.pack.charging.charger_enable


@pytest.mark.parametrize(
    ("part", "name", "value", "phase", "wanted"),
    [
        ("cells", "valid", False, "waiting", False),
        ("cells", "temps_valid", False, "waiting", False),
        ("pack", "current_valid", False, "waiting", False),
        ("pack", "soc_valid", False, "waiting", False),
        ("pack", "state", state.UNLOADING, "waiting", False),
        ("pack", "state", state.STARTING, "waiting", False),
        ("pack", "state", state.FAULT, "connecting", True),
        ("plug", "offered", False, "waiting", False),
        ("plug", "powered", False, "waiting", True),
        ("plug", "limit_ma", 1000, "connecting", True),
        ("charger", "ready", False, "waiting", True),
        ("charger", "problems", state.CHARGER_SILENT, "waiting", True),
        ("pack", "open_wanted", True, "paused", False),
        ("pack", "no_charge", True, "paused", False),
        ("pack", "charge_continuous_ma", END_MA, "connecting", True),
        ("pack", "charge_continuous_ma", END_MA - 1, "paused", False),
        ("pack", "soc_bp", 10_000, "connecting", True),
    ],
)
def test_what_a_start_needs(part, name, value, phase, wanted):
    bench = Bench()
    put(getattr(bench, part), **{name: value})
    assert (bench.wait(1000).phase, bench.plug.wanted, bench.controller.problems) == (phase, wanted, 0)


def test_a_pause_lasts_ten_seconds_and_gives_way_to_waiting():
    bench = Bench().set(charge_continuous_ma=0).wait(1000).set(charge_continuous_ma=MAX_MA)
    bench.plug.offered = False
    bench.reaches("waiting", 10_000)


@pytest.mark.parametrize("mv", [3700, FULL_MV - 100])
def test_an_on_off_charger_starts_only_on_cells_that_may_take_all_of_its_current(mv):
    assert Bench("enable").set(mv, charge_continuous_ma=MAX_MA - 1).wait(1000).phase == "paused"
    assert Bench("enable").set(mv, charge_continuous_ma=MAX_MA).wait(1000).phase == "connecting"


def test_an_on_off_charger_runs_only_on_mains_that_can_carry_it():
    bench = Bench("enable")
    bench.plug.limit_ma = MAX_MA - 1
    assert (bench.wait(1000).phase, bench.plug.wanted) == ("waiting", False)
    bench.plug.limit_ma = MAX_MA
    bench.close().plug.limit_ma = MAX_MA - 1
    assert stopped_for(bench.wait(0)) == phases.CHARGER_ENDED


def test_near_full_an_adjustable_charger_starts_on_any_limit():
    assert Bench().set(FULL_MV - 100, charge_continuous_ma=1).wait(1000).phase == "connecting"


def test_it_starts_two_degrees_above_the_lowest_charging_temperature_and_goes_on_down_to_it():
    assert Bench(heat_timeout_ms=0).set(decic=19).wait(1000).phase == "paused"
    bench = Bench(heat_timeout_ms=0).set(decic=20).close()
    assert bench.set(decic=0).wait(20_000).phase == "constant_current"
    assert stopped_for(bench.set(decic=-1).wait(20_000)) == phases.NOT_ALLOWED


@pytest.mark.parametrize(
    ("mv", "decic", "no_charge", "phase"),
    [
        (FULL_MV - 100, 150, False, "complete"),
        (FULL_MV - 100, 350, False, "complete"),
        (FULL_MV - 100, 149, False, "paused"),
        (FULL_MV - 100, 351, False, "paused"),
        (FULL_MV - 100, 250, True, "paused"),
        (3700, 250, False, "paused"),
    ],
)
def test_a_pack_too_full_for_an_on_off_charger_is_complete_unless_that_may_pass(mv, decic, no_charge, phase):
    bench = Bench("enable", heat_timeout_ms=0).set(mv, decic, charge_continuous_ma=5000)
    bench.pack.permit.no_charge = no_charge
    assert bench.wait(1000).phase == "paused"
    assert (bench.wait(10_000).phase, bench.controller.problems) == (phase, 0)


def test_a_full_pack_is_complete_until_it_has_lost_five_points():
    bench = Bench().set(FULL_MV, soc_bp=9700).wait(1000)
    assert (bench.phase, bench.controller.reason, bench.pack.charging.full_charges) == ("complete", phases.CELL_FULL, 0)
    assert bench.set(3900, soc_bp=9201).wait(1000).phase == "complete"
    assert bench.set(soc_bp=9200).wait(0).phase == "waiting"


@pytest.mark.parametrize(
    ("kind", "soc_bp", "phase"),
    [("elcon", 7501, "complete"), ("enable", 7501, "complete"), ("elcon", 7500, "connecting"),
     ("gbt27930", 7501, "connecting")],
)  # fmt: skip
def test_a_boot_with_the_on_board_charger_plugged_in_tops_nothing_up(kind, soc_bp, phase):
    assert Bench(kind, plugged_at_boot=True, target_bp=8000).set(soc_bp=soc_bp).wait(1000).phase == phase


def test_plugging_in_again_tops_up_and_a_charge_begun_at_boot_runs_to_its_end():
    bench = Bench(plugged_at_boot=True).set(soc_bp=9900).wait(1000)
    bench.controller.guard(False)
    bench.wait(200).wait(0).controller.begin()
    assert bench.wait(1000).phase == "connecting"
    bench = Bench(plugged_at_boot=True).close().set(soc_bp=9900).interrupt()
    assert bench.wait(10_000).phase == "connecting"


def test_full_cells_stay_complete_even_if_the_soc_says_empty():
    assert Bench().set(FULL_MV, soc_bp=0).wait(1000).wait(1000).phase == "complete"


def test_the_target_ends_a_charge_and_the_restart_counts_from_it():
    bench = Bench(target_bp=8000).set(soc_bp=9000).wait(1000)
    assert (bench.phase, bench.controller.reason) == ("complete", phases.SOC_REACHED)
    assert bench.set(soc_bp=7501).wait(1000).phase == "complete"
    bench.set(soc_bp=7500).wait(0).close()
    assert bench.set(soc_bp=7999).wait(0).phase == "constant_current"
    assert stopped_for(bench.set(soc_bp=8000).wait(0)) == phases.SOC_REACHED
    assert bench.open().phase == "complete"
    assert Bench(target_bp=9999).set(soc_bp=9999).wait(1000).phase == "complete"


def test_an_implausible_full_cell_pauses_with_a_fault_until_it_reads_right():
    bench = charging()
    bench.cells.max_mv = FULL_MV
    assert stopped_for(bench.set(current_ma=0).wait(100).wait(10_000)) == phases.TROUBLE
    assert (bench.open().wait(10_000).phase, bench.controller.problems) == ("paused", ABANDONED)
    assert (bench.set(3700).wait(100).phase, bench.controller.problems) == ("connecting", 0)
    assert bench.pack.charging.full_charges == 0
    bench = Bench()
    bench.cells.max_mv = FULL_MV + 10
    assert (bench.wait(1000).phase, bench.controller.problems) == ("paused", ABANDONED)


def test_an_implausible_cell_below_full_does_not_prevent_a_charge():
    bench = Bench()
    bench.cells.min_mv = 3000
    assert bench.wait(1000).phase == "connecting"


def test_an_implausible_cell_near_full_does_not_complete_a_charge():
    bench = Bench("enable").set(3500, charge_continuous_ma=5000)
    bench.cells.max_mv = FULL_MV - 100
    assert bench.wait(1000).wait(10_000).phase == "paused"


def test_readings_are_watched_only_while_valid_and_afresh_for_each_plug():
    bench = Bench().set(3900).wait(0)
    bench.cells.max_mv = FULL_MV
    bench.controller.begin()
    assert bench.wait(1000).phase == "complete"
    bench = Bench().set(3900)
    bench.cells.valid = False
    bench.wait(0).cells.max_mv, bench.cells.valid = FULL_MV, True
    assert bench.wait(1000).phase == "complete"


@pytest.mark.parametrize("waits_for", ["pack", "charger"])
def test_connecting_may_take_90_seconds(waits_for):
    bench = Bench().wait(1000)
    if waits_for == "charger":
        bench.set(state=state.CLOSED).charger.running = False
    assert stopped_for(bench.reaches("stopping", 90_000)) == phases.TROUBLE


@pytest.mark.parametrize(
    ("part", "name", "value", "reason"),
    [
        ("pack", "state", state.OPEN, phases.TROUBLE),
        ("charger", "running", False, phases.TROUBLE),
        ("charger", "problems", state.CHARGER_SILENT, phases.TROUBLE),
        ("charger", "ready", False, phases.CHARGER_ENDED),
        ("plug", "powered", False, phases.CHARGER_ENDED),
    ],
)
def test_what_stops_a_charge(part, name, value, reason):
    bench = charging().set(decic=50).wait(0).set(heater=True)
    assert bench.regulate() and bench.pack.charging.charger_enable and bench.pack.charging.charge_heat_request
    put(getattr(bench, part), **{name: value})
    assert (stopped_for(bench.wait(0)), bench.told[-1], bench.regulate()) == (reason, "halt", 0)
    assert bench.told[-1] == (phases.STOPPING, 0, reason)
    assert not (bench.pack.charging.charger_enable or bench.pack.charging.charge_heat_request)
    assert bench.set(heater=False).open().phase == ("paused" if reason == phases.TROUBLE else "waiting")


@pytest.mark.parametrize(
    ("part", "name", "stops", "reason"),
    [
        ("pack", "open_wanted", "connecting heating constant_current constant_voltage", phases.TROUBLE),
        ("pack", "no_charge", "constant_current constant_voltage", phases.TROUBLE),
        ("plug", "offered", "connecting heating constant_current constant_voltage", phases.CHARGER_ENDED),
        ("pack", "no_discharge", "", 0),
    ],
)
def test_what_cannot_wait_for_the_next_decision(part, name, stops, reason):
    for phase, phase_name in enumerate(phases.PHASE_NAMES.split()):
        bench = Bench().set(charge_phase=phase)
        put(getattr(bench, part), **{name: name != "offered"})
        bench.controller.guard(True)
        assert bench.controller.reason == (reason if phase_name in stops.split() else 0), phase_name


def test_pulling_the_plug_opens_at_once_and_leaves_time_to_tell_the_charger():
    bench = charging().interrupt().close(10_000)
    bench.charger.wants_contactor = True
    bench.charger.problems = state.CHARGER_SILENT
    bench.wait(0).controller.guard(False)
    assert (stopped_for(bench), bench.pack.charging.charge_close_request) == (phases.PLUG_PULLED, False)
    bench.wait(199).controller.guard(False)
    assert bench.wait(1).phase == "stopping"
    assert bench.wait(0).phase == "unplugged"
    assert not (bench.charger.wants_contactor or bench.plug.wanted or bench.controller.problems)
    assert (bench.regulate(), bench.controller.reason) == (0, 0)


def test_a_lost_measurement_is_ridden_out_for_a_second_with_the_request_unchanged():
    bench = charging()
    request_ma = bench.regulate(100)
    bench.cells.valid = False
    assert bench.wait(600).regulate() == request_ma
    bench.cells.valid = True
    assert bench.wait(100).regulate() > request_ma
    bench.cells.valid = False
    assert stopped_for(bench.reaches("stopping", 500)) == phases.TROUBLE
    bench.cells.valid = True
    bench.open().close(10_000).wait(5000).cells.valid = False
    bench.reaches("stopping", 1000)


def test_each_try_may_ride_out_a_whole_second():
    bench = Bench().wait(1000).set(current_valid=False).reaches("stopping", 1000).set(current_valid=True)
    bench.open().wait(10_000).set(current_valid=False).reaches("stopping", 1000)


def test_a_limit_of_zero_stops_the_current_at_once_and_opens_the_pack_after_20_seconds():
    bench = charging()
    bench.regulate(100)
    assert bench.set(charge_continuous_ma=0).wait(15_000).regulate() == 0
    bench.set(charge_continuous_ma=MAX_MA).wait(0).set(charge_continuous_ma=0).wait(10_000)
    assert stopped_for(bench.reaches("stopping", 10_000)) == phases.NOT_ALLOWED


def test_each_try_waits_20_seconds_for_a_limit():
    bench = charging().set(charge_continuous_ma=0).wait(15_000).interrupt()
    bench.set(charge_continuous_ma=MAX_MA).wait(10_000)
    bench.set(state=state.CLOSED, charge_continuous_ma=0).reaches("stopping", 20_000)


def test_cells_that_freeze_during_a_charge_are_heated_and_get_no_current():
    bench = charging()
    bench.regulate(100)
    assert (bench.set(**COLD).wait(0).phase, bench.regulate()) == ("heating", 0)


def test_heating_ends_in_charging_or_at_once_in_a_pause():
    bench = heating()
    assert bench.set(decic=19, charge_continuous_ma=5000).wait(0).phase == "heating"
    assert bench.set(decic=20).wait(0).phase == "constant_current"
    bench = heating()
    bench.cells.max_decic = 500
    assert stopped_for(bench.wait(0)) == phases.NOT_ALLOWED


def test_a_fault_that_forbids_charging_does_not_forbid_heating():
    bench = Bench().set(decic=50)
    bench.pack.permit.no_charge = True
    assert (bench.close().phase, bench.regulate(), bench.pack.charging.charger_enable) == ("heating", 0, True)


def test_frozen_cells_at_full_voltage_are_not_called_full():
    assert heating().set(FULL_MV).wait(20_000).phase == "heating"


def test_heating_that_is_given_up_is_named_while_the_cells_stay_cold():
    bench = heating(heat_timeout_ms=5000).reaches("stopping", 5000).open().wait(10_000)
    assert (bench.phase, bench.controller.problems) == ("paused", ABANDONED)
    assert bench.set(decic=400).wait(0).controller.problems == 0
    bench.set(**COLD).controller.begin()
    assert bench.wait(1000).phase == "connecting"


def test_heating_beside_a_charge_takes_none_of_the_time_for_heating():
    bench = charging(heat_timeout_ms=5000).set(decic=50).wait(0)
    assert bench.wait(10_000).pack.charging.charge_heat_request


def test_a_completed_charge_renews_the_time_for_heating():
    bench = heating(heat_timeout_ms=5000).wait(5000).open()
    assert bench.set(FULL_MV).wait(10_000).phase == "complete"
    assert bench.set(3700, soc_bp=4000).wait(1000).wait(1000).phase == "connecting"


def test_an_on_off_charger_is_switched_on_for_its_whole_current_and_off_for_none():
    bench = heating("enable")
    assert (bench.regulate(), bench.pack.charging.charger_enable) == (0, False)
    bench.set(decic=250, charge_continuous_ma=MAX_MA).wait(0)
    assert (bench.regulate(), bench.pack.charging.charger_enable) == (MAX_MA, True)
    assert bench.set(charge_continuous_ma=MAX_MA - 1).wait(0).regulate() == MAX_MA
    assert bench.set(FULL_MV, charge_continuous_ma=0).wait(0).regulate() == 0
    assert bench.set(3700, charge_continuous_ma=MAX_MA - 1).wait(0).regulate() == 0


@pytest.mark.parametrize(("limit_ma", "mains_ma"), [(7000, 10**6), (50_000, 6000), (50_000, 10**6)])
def test_the_request_keeps_within_the_cells_the_mains_and_the_charger(limit_ma, mains_ma):
    bench = charging().set(charge_continuous_ma=limit_ma, current_ma=0).wait(0)
    bench.plug.limit_ma = mains_ma
    assert bench.regulate(10**7) == min(limit_ma, mains_ma, MAX_MA)
    assert bench.pack.charging.charger_enable


def test_a_second_charger_leaves_the_enable_output_alone():
    bench = charging()
    bench.charger.owns_enable = False
    assert bench.regulate() and not bench.pack.charging.charger_enable


def test_a_load_is_added_up_to_the_chargers_most():
    bench = charging().set(charge_continuous_ma=12_000, current_ma=0).wait(0)
    bench.regulate(10**7)
    bench.charger.output_ma = 3000
    assert bench.regulate(10**7) == pytest.approx(15_000, abs=1)
    bench.charger.output_ma = 12_000
    assert bench.regulate(10**7) == MAX_MA


def test_a_charger_that_overstates_its_output_gets_no_request_for_it():
    bench = heating().set(heater=True)
    bench.charger.output_ma = 9000
    assert bench.regulate(1000) == 0


def test_the_heaters_current_is_dropped_before_it_switches_off():
    bench = heating().set(heater=True, heater_ma=8000, current_ma=-8000)
    assert bench.regulate() == 7000
    assert bench.set(charge_heat_request=False).regulate() == 0


@pytest.mark.parametrize(("limit_ma", "request_ma"), [(5000, 5000), (4999, 0)])
def test_a_chargers_least_current_is_asked_for_only_if_the_cells_may_take_it(limit_ma, request_ma):
    bench = charging().set(charge_continuous_ma=limit_ma, current_ma=0).wait(0)
    bench.charger.min_ma = 5000
    assert bench.regulate() == request_ma


def test_a_chargers_least_current_may_go_to_the_heater():
    bench = heating().set(heater=True, heater_ma=8000, current_ma=-8000)
    bench.charger.min_ma = 7000
    assert bench.regulate() == 7000


def test_each_try_starts_from_no_current_and_with_a_fresh_judgement():
    bench = charging()
    bench.regulate(10**7)
    bench.regulate()
    bench.set(current_ma=0).wait(59_000).interrupt().close(10_000, current_ma=0)
    assert bench.wait(1000).phase == "constant_current"
    assert bench.regulate() < 200
    bench.set(current_ma=10_000).regulate(15)
    assert bench.controller.problems == state.CHARGER_OVER_LIMIT


def test_a_charger_over_its_limit_fails_at_the_first_time():
    bench = charging().set(current_valid=False, current_ma=10_000)
    bench.regulate(15)
    assert bench.controller.problems == 0
    bench.set(current_valid=True).regulate(15)
    assert bench.wait(0).phase == "stopping"
    bench = charging().set(current_ma=10_000)
    bench.regulate(15)
    bench.charger.problems = state.CHARGER_SILENT
    assert bench.wait(0).open().wait(10**6).phase == "failed"
    assert bench.controller.problems == state.CHARGER_OVER_LIMIT | state.CHARGER_SILENT


def test_the_current_of_an_open_pack_is_not_the_chargers():
    bench = Bench().set(current_ma=50_000)
    bench.regulate(100)
    assert bench.controller.problems == 0


def test_an_on_off_charger_stronger_than_its_setting_and_the_cells_limit_is_named():
    bench = charging("enable").set(charge_continuous_ma=MAX_MA)
    bench.regulate()
    assert stopped_for(bench.set(current_ma=MAX_MA + TOLERANCE_MA + 1).wait(500)) == phases.TROUBLE
    assert (bench.open().phase, bench.controller.problems) == ("failed", state.CHARGER_OVER_LIMIT)


def beside_the_sun(kind):
    bench = charging(kind)
    bench.ratings.two_way = True
    return bench


@pytest.mark.parametrize(("sun_ma", "request_ma"), [(30_000, MAX_MA), (30_001, 0), (60_000, 0)])
def test_an_on_off_charger_is_not_added_to_a_sun_that_leaves_it_no_room(sun_ma, request_ma):
    bench = beside_the_sun("enable").set(current_ma=sun_ma)
    assert (bench.regulate(), bench.wait(60_000).controller.reason) == (request_ma, 0)
    assert charging("enable").set(current_ma=sun_ma).regulate() == MAX_MA


def test_no_current_is_laid_at_the_door_of_a_charger_that_has_company():
    bench = beside_the_sun("elcon").set(current_ma=200_000)
    assert (bench.regulate(100), stopped_for(bench), bench.controller.problems) == (0, phases.NOT_ALLOWED, 0)
    assert (bench.regulate(100), bench.told.count("halt"), bench.open().phase) == (0, 1, "paused")


def test_nor_is_it_blamed_when_the_sun_comes_out():
    bench = beside_the_sun("enable")
    bench.regulate()
    assert stopped_for(bench.set(current_ma=60_000).wait(500)) == phases.NOT_ALLOWED
    assert (bench.open().phase, bench.controller.problems) == ("paused", 0)


@pytest.mark.parametrize(("sun_ma", "request_ma"), [(0, MAX_MA), (42_000, 8000), (55_000, 0)])
def test_an_adjustable_charger_gets_what_the_sun_leaves_of_the_limit(sun_ma, request_ma):
    bench, given_ma = beside_the_sun("elcon"), 0
    for _ in range(300):
        given_ma = bench.charger.output_ma = bench.set(current_ma=sun_ma + given_ma).regulate(10)
    assert given_ma == pytest.approx(request_ma, abs=20)


def test_a_charger_that_gives_nothing_is_named_through_the_pause():
    bench = charging().set(current_ma=0).wait(60_000).open()
    assert (bench.wait(9999).phase, bench.controller.problems) == ("paused", state.CHARGER_SILENT)
    assert bench.wait(1).controller.problems == 0


def test_constant_voltage_lasts_while_the_cells_stay_near_full():
    bench = charging()
    assert bench.set(FULL_MV - 100).wait(0).phase == "constant_current"
    assert bench.set(FULL_MV, charge_continuous_ma=0).wait(0).phase == "constant_voltage"
    assert bench.set(FULL_MV - 100, charge_continuous_ma=MAX_MA).wait(0).phase == "constant_voltage"
    assert bench.set(3700).wait(0).phase == "constant_current"


def test_only_the_time_at_constant_voltage_is_limited():
    bench = charging(taper_timeout_ms=60_000).set(current_ma=9000).wait(100_000)
    assert bench.set(FULL_MV).wait(0).reaches("stopping", 60_000).open().phase == "complete"
    assert (bench.pack.charging.full_charges, bench.controller.problems) == (0, 0)


@pytest.mark.parametrize(("before", "after"), [(0, 1), (254, 255), (255, 0)])
def test_a_full_charge_is_counted(before, after):
    bench = charging().set(FULL_MV, current_ma=END_MA, full_charges=before).wait(10_000)
    assert (stopped_for(bench), bench.pack.charging.full_charges, bench.controller.problems) == (
        phases.CELL_FULL,
        after,
        0,
    )


@pytest.mark.parametrize(
    ("fields", "changes", "after_ms"),
    [
        ({"current_ma": TOLERANCE_MA}, {}, 1000),
        ({"current_ma": TOLERANCE_MA + 1}, {}, 10_000),
        ({"current_ma": 5000}, {"tolerance_ma": 9000}, 1000),
        ({"current_ma": 5001}, {"tolerance_ma": 9000}, 10_000),
        ({"current_ma": 0, "current_valid": False}, {}, 10_000),
        ({"current_ma": 0, "heater": True}, {}, 10_000),
        ({"current_ma": 9000}, {"lag_ms": 5000}, 15_000),
    ],
)
def test_it_opens_once_the_current_has_stopped_or_has_had_its_time(fields, changes, after_ms):
    bench = charging(**changes).set(state=state.UNLOADING).wait(0).set(**fields)
    bench.charger.wants_contactor = True
    bench.reaches("paused", after_ms)
    assert not (bench.pack.charging.charge_close_request or bench.charger.wants_contactor or bench.plug.wanted)


def interrupted_thrice():
    bench = Bench().wait(0)
    for _ in range(3):
        assert bench.close(10_000).interrupt().phase == "paused"
    return bench


def test_the_fourth_interruption_ends_it_until_the_plug_is_pulled():
    bench = interrupted_thrice().close(10_000).wait(59_999).interrupt().wait(10**6)
    assert (bench.phase, bench.controller.problems) == ("failed", state.CHARGER_FAILED | ABANDONED)
    bench.controller.guard(False)
    bench.wait(200).wait(0).controller.begin()
    for _ in range(3):
        assert bench.close(10_000).wait(1).interrupt().phase == "paused"
    assert bench.close(10_000).interrupt().phase == "failed"


@pytest.mark.parametrize(
    ("fields", "phase"),
    [({"current_ma": END_MA // 4}, "paused"), ({"current_ma": END_MA // 4 - 1}, "failed"), (COLD, "paused")],
)
def test_a_minute_of_charging_or_heating_renews_the_tries(fields, phase):
    bench = interrupted_thrice().close(10_000)
    bench.charger.paused = True
    assert bench.set(**fields).wait(60_000).interrupt().phase == phase


def test_renewed_tries_are_four_again_and_need_another_whole_minute():
    bench = interrupted_thrice().close(10_000).wait(60_000).interrupt()
    for _ in range(2):
        assert bench.close(10_000).interrupt().phase == "paused"
    assert bench.close(10_000).wait(59_999).interrupt().phase == "failed"


def test_a_charge_that_completes_at_the_last_try_renews_them():
    bench = interrupted_thrice()
    bench.settings.target_bp = 6000
    assert bench.close(10_000).set(soc_bp=6000).wait(0).open().phase == "complete"
    bench.set(soc_bp=5000).wait(1000)
    for _ in range(3):
        assert bench.close(10_000).interrupt().phase == "paused"
    assert bench.close(10_000).interrupt().phase == "failed"


def test_an_unsafe_charger_is_stopped_in_order_and_never_tried_again():
    bench = charging()
    bench.charger.unsafe, bench.charger.problems = True, state.CHARGER_FAILED
    assert bench.wait(0).open().phase == "failed"
    bench = Bench()
    bench.plug.powered = False
    bench.wait(1000).charger.unsafe, bench.charger.problems = True, state.CHARGER_FAILED
    assert (bench.wait(0).phase, bench.plug.wanted) == ("failed", False)
    assert bench.controller.problems == state.CHARGER_FAILED | ABANDONED


def test_the_time_in_a_phase_stays_a_small_integer():
    bench = Bench().set(FULL_MV).wait(1000)
    for _ in range(200):
        bench.wait(10**7)
    assert bench.controller._phase_ms < 2**30


def test_no_charge_starts_while_the_shutdown_circuit_is_open():
    bench = Bench().set(shutdown_circuit=0).wait(1000)
    assert (bench.phase, bench.plug.wanted) == ("paused", False)
    assert bench.set(shutdown_circuit=1).wait(10_000).phase == "connecting"
