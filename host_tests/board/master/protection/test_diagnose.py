"""From measurements to the signals that the fault table watches, by the conditions in docs/reference/faults.md."""

from array import array
from types import SimpleNamespace

import pytest

from cellward.cells import (
    CHAIN_FAILED,
    CONFIG_MISMATCH,
    MONITOR_ALARM,
    MULTIPLEXER_STUCK,
    OPEN_WIRE,
    SELF_TEST_FAILED,
    SLAVE_LOST,
    THERMISTOR_FAILED,
)
from cellward.master import state
from cellward.master.protection import signals as s
from cellward.master.protection.diagnose import Diagnose
from host_tests.board.master.logic import PACK_MV, healthy_pack, put, settings

CLOSED = {"state": state.CLOSED, "live": True, "connected": True, "link_mv": PACK_MV}
# Simple, so that the drop can be worked out by hand: 100 mohm at 0 C, 50 mohm at 25 C and 20 V at most.
RESISTANCE = {"pack_mohm_by_decic": [0, 100, 250, 50], "max_drop_mv": 20_000}


class Desk:
    """The diagnosis alone, with ratings of 100 A for charge and 200 A for discharge. The nominal voltage is 86.4 V."""

    def __init__(self, changes=None, cells=None, **pack):
        self.pack = healthy_pack()
        self.set(cells, **pack)
        self.active_on = set()
        self.faults = SimpleNamespace(
            signals=array("i", [s.UNKNOWN] * s.COUNT), level_on=lambda on: on in self.active_on
        )
        self.faults.released = False
        rated = SimpleNamespace(rated_ma=100_000), SimpleNamespace(rated_ma=200_000)
        self.limits = SimpleNamespace(rated=True, charge=rated[0], discharge=rated[1])
        config = settings(**changes or {})
        config = config | {"diagnose": config["diagnose"] | RESISTANCE}
        self.diagnose = Diagnose(config, self.pack, self.faults, self.limits)

    def set(self, cells=None, **pack):
        put(self.pack, **pack)
        put(self.pack.cells, **cells or {})

    def tick(self, elapsed_ms=100, cells=None, **pack):
        self.set(cells, **pack)
        self.diagnose.watch_cells()
        self.diagnose.watch_current(elapsed_ms)
        self.diagnose.watch_trends(elapsed_ms)
        self.diagnose.watch_parts(elapsed_ms)
        return self

    def __getitem__(self, signal):
        value = self.diagnose.signals[signal]
        return None if value == s.UNKNOWN else value


def started(**arguments):
    return Desk(**arguments).tick()


def test_before_the_first_tick_nothing_is_known_or_ready():
    desk = Desk()
    assert not any(desk[signal] for signal in range(s.COUNT))
    assert (desk.diagnose.ready(), desk.diagnose.starting) == (False, True)


def test_a_healthy_pack_is_ready_at_once_with_no_flag_raised():
    desk = Desk().tick(1)
    assert (desk.diagnose.ready(), desk.diagnose.starting) == (True, False)
    flags = [*range(s.SLAVE_LOST, s.INTERLOCK_OPEN), *range(s.LIMIT_IGNORED, s.STORE_FAILED + 1)]
    assert [desk[flag] for flag in flags] == [0] * len(flags)


MISSING = [
    {"cells": {"valid": False}},
    {"cells": {"checked": False}},
    {"cells": {"temps_known": False}},
    {"current_valid": False},
    {"zero_known": False},
    {"pack_valid": False},
    {"link_valid": False},
    {"insulation_valid": False},
]


@pytest.mark.parametrize("missing", MISSING, ids=str)
def test_it_is_ready_only_with_every_measurement_and_never_starts_again(missing):
    desk = started().tick(**missing)
    assert (desk.diagnose.ready(), desk.diagnose.starting) == (False, False)


def test_a_pack_without_an_insulation_monitor_does_not_miss_it():
    desk = started(changes={"sensors": {"insulation_monitor": False}}, insulation_valid=False)
    assert (desk.diagnose.ready(), desk[s.INSULATION_MONITOR_FAILED], desk[s.INSULATION_KOHM]) == (True, 0, None)


def test_missing_measurements_become_faults_5_s_after_boot():
    flags = (s.SLAVE_LOST, s.CURRENT_SENSOR_FAILED, s.INSULATION_MONITOR_FAILED, s.VOLTAGE_SENSOR_FAILED)
    desk = Desk(cells={"problems": SLAVE_LOST}, current_valid=False, insulation_valid=False, link_valid=False)
    assert desk.tick(2000).tick(2999).diagnose.starting
    assert [desk[flag] for flag in flags] == [None] * 4
    assert not desk.tick(1).diagnose.starting
    assert [desk.tick(1)[flag] for flag in flags] == [1] * 4


@pytest.mark.parametrize(
    ("measured", "signal", "expected"),
    [
        ({"cells": {"max_mv": 4321}}, s.CELL_MAX_MV, 4321),
        ({"cells": {"min_mv": 2345}}, s.CELL_MIN_MV, 2345),
        ({"cells": {"max_mv": 4321, "valid": False}}, s.CELL_MAX_MV, 4321),
        ({"cells": {"min_mv": 2345, "valid": False}}, s.CELL_MIN_MV, 2345),
        ({"cells": {"known": False}}, s.CELL_MAX_MV, None),
        ({"cells": {"known": False}}, s.CELL_MIN_MV, None),
    ],
)
def test_the_cells_are_signalled_as_they_come(measured, signal, expected):
    desk = started(**CLOSED)
    desk.set(**measured)
    desk.diagnose.watch_cells()
    assert desk[signal] == expected


@pytest.mark.parametrize(
    ("measured", "signal", "expected"),
    [
        ({"cells": {"min_mv": 3700}}, s.CELL_SPREAD_MV, 300),
        ({}, s.CELL_SPREAD_MV, 0),
        ({"cells": {"valid": False}}, s.CELL_SPREAD_MV, None),
        ({"cells": {"max_decic": 600}}, s.TEMP_MAX_DECIK, 3332),
        ({"cells": {"min_decic": -200}}, s.TEMP_MIN_DECIK, 2532),
        ({"cells": {"min_decic": -50, "max_decic": 70}}, s.TEMP_SPREAD_DECIK, 120),
        ({"cells": {"min_decic": 251}}, s.TEMP_SPREAD_DECIK, 0),
        ({"cells": {"temps_known": False}}, s.TEMP_MAX_DECIK, None),
        ({"cells": {"temps_known": False}}, s.TEMP_MIN_DECIK, None),
        ({"cells": {"temps_known": False}}, s.TEMP_SPREAD_DECIK, None),
        ({"soc_bp": 432}, s.SOC_BP, 432),
        ({"soc_valid": False}, s.SOC_BP, None),
        ({"current_ma": 131_000}, s.CHARGE_PERCENT, 131),
        ({"current_ma": 131_000}, s.DISCHARGE_PERCENT, 0),
        ({"current_ma": -262_000}, s.DISCHARGE_PERCENT, 131),
        ({"current_ma": -261_999}, s.DISCHARGE_PERCENT, 130),
        ({"current_ma": -262_000}, s.CHARGE_PERCENT, 0),
        ({"current_valid": False}, s.CHARGE_PERCENT, None),
        ({"current_valid": False}, s.DISCHARGE_PERCENT, None),
        ({"current_valid": False}, s.PACK_RESTED_MV, None),
        ({"cells": {"valid": False}}, s.PACK_RESTED_MV, None),
        ({"current_ma": -100_000}, s.PACK_RESTED_MV, 98_500),
        ({"current_ma": 100_000}, s.PACK_RESTED_MV, 91_000),
        ({"current_ma": -100_000, "cells": {"min_decic": 0, "max_decic": 0}}, s.PACK_RESTED_MV, 101_000),
        ({"current_ma": -100_000, "cells": {"min_decic": 0}}, s.PACK_RESTED_MV, 98_500),  # one sensor may be wrong
        ({"current_ma": -100_000, "cells": {"min_decic": 0, "sum_mv": 60_000}}, s.PACK_RESTED_MV, 70_000),
        ({"current_ma": 100_000, "cells": {"min_decic": 0, "sum_mv": 70_000}}, s.PACK_RESTED_MV, 67_500),
        ({"current_ma": 100_000, "cells": {"min_decic": 0}}, s.PACK_RESTED_MV, 86_400),
        ({"cells": {"temps_known": False}}, s.PACK_RESTED_MV, None),
        ({"cells": {"masked_sensor": 1}}, s.THERMISTOR_MASKED, 1),
        ({"current_ma": -500_000}, s.PACK_RESTED_MV, 106_000),
        ({"current_ma": 500_000}, s.PACK_RESTED_MV, 86_000),
        ({"current_ma": 500_000, "cells": {"sum_mv": 120_000}}, s.PACK_RESTED_MV, 100_000),
        ({"current_ma": 500_000, "cells": {"sum_mv": 10_000}}, s.PACK_RESTED_MV, 0),
        ({"supply_mv": 8400}, s.SUPPLY_MV, 8400),
        ({"supply_mv": -30}, s.SUPPLY_MV, 0),
        ({"insulation_kohm": 9}, s.INSULATION_KOHM, 9),
        ({"insulation_valid": False}, s.INSULATION_KOHM, None),
        ({"insulation_valid": False}, s.INSULATION_MONITOR_FAILED, 1),
        ({"store_failed": True}, s.STORE_FAILED, 1),
    ],
)
def test_each_other_measurement_has_its_signal(measured, signal, expected):
    assert started(**CLOSED).tick(50, **measured)[signal] == expected


MONITORS = {
    SLAVE_LOST: s.SLAVE_LOST,
    CHAIN_FAILED: s.CHAIN_FAILED,
    THERMISTOR_FAILED: s.THERMISTOR_FAILED,
    OPEN_WIRE: s.OPEN_WIRE,
    SELF_TEST_FAILED: s.SELF_TEST_FAILED,
    CONFIG_MISMATCH: s.CONFIG_MISMATCH,
    MULTIPLEXER_STUCK: s.MULTIPLEXER_STUCK,
    MONITOR_ALARM: s.MONITOR_ALARM,
}
CHARGERS = {
    state.CHARGER_SILENT: s.CHARGER_SILENT,
    state.CHARGER_OVER_LIMIT: s.CHARGER_OVER_LIMIT,
    state.CHARGER_FAILED: s.CHARGER_FAILED,
    state.CHARGE_ABANDONED: s.CHARGE_ABANDONED,
    state.INLET_FAILED: s.INLET_FAILED,
    state.INLET_LOCK_FAILED: s.INLET_LOCK_FAILED,
}


@pytest.mark.parametrize("problem", MONITORS)
def test_each_problem_of_the_monitors_has_its_own_signal(problem):
    desk = Desk().tick(1, {"problems": problem})
    assert [flag for flag in MONITORS.values() if desk[flag] != 0] == [MONITORS[problem]]
    assert desk.tick(1, {"problems": 0})[MONITORS[problem]] == 0


@pytest.mark.parametrize("problem", CHARGERS)
def test_each_problem_of_the_charger_has_its_own_signal(problem):
    desk = started(charger_problems=problem)
    assert [flag for flag in CHARGERS.values() if desk[flag] != 0] == [CHARGERS[problem]]


def test_the_coefficient_of_variation_counts_as_a_spread():
    """Twelve cells at 3.9 V and twelve at 4.1 V: 102.15 mV over 4 V is 2.55 %, and 2 % counts as 300 mV."""
    halves = {"cell_mv": array("H", [3900, 4100] * 12), "min_mv": 3900, "max_mv": 4100, "sweep_valid": True}
    desk = started(cells=halves)
    assert desk[s.CELL_SPREAD_MV] == 200  # no whole snapshot yet
    assert desk.tick(cells={"sweeps": 1})[s.CELL_SPREAD_MV] == 382
    assert desk.tick(cells={"cell_mv": array("H", [4000] * 24)})[s.CELL_SPREAD_MV] == 382
    assert desk.tick(cells=halves | {"sweeps": 2, "sweep_valid": False, "min_mv": 4100})[s.CELL_SPREAD_MV] == 0


def test_a_wild_coefficient_counts_as_100_percent():
    wild = {"cell_mv": array("H", [4000] + [1] * 23), "sweep_valid": True, "sweeps": 1}
    assert started(cells=wild)[s.CELL_SPREAD_MV] == 300 * 50


@pytest.mark.parametrize(
    ("current_ma", "active", "expected"), [(5801, False, 9990), (5800, False, 0), (-9000, False, 0), (0, True, 9990)]
)
def test_a_high_soc_counts_when_charged_above_c_10_and_until_it_falls(current_ma, active, expected):
    desk = Desk(soc_bp=9990, current_ma=current_ma, **CLOSED)
    desk.active_on = {s.SOC_CHARGED_BP} if active else set()
    assert desk.tick()[s.SOC_CHARGED_BP] == expected
    assert desk.tick(connected=False)[s.SOC_CHARGED_BP] == 0


@pytest.mark.parametrize("missing", ["soc_valid", "current_valid"])
def test_a_high_soc_is_not_judged_without_its_measurements(missing):
    assert started(**{missing: False})[s.SOC_CHARGED_BP] is None


def test_currents_are_not_judged_before_a_temperature_has_rated_them():
    desk = started()
    desk.limits.rated = False
    assert (desk.tick()[s.CHARGE_PERCENT], desk[s.DISCHARGE_PERCENT]) == (None, None)


@pytest.mark.parametrize(("current_ma", "signal"), [(5800, s.CHARGE_PERCENT), (-5800, s.DISCHARGE_PERCENT)])
def test_no_rating_counts_as_less_than_c_20(current_ma, signal):
    desk = Desk(current_ma=current_ma, **CLOSED)
    desk.limits.charge.rated_ma = desk.limits.discharge.rated_ma = 0
    assert desk.tick()[signal] == 200


@pytest.mark.parametrize("current_ma", [-200_000, 200_000])
def test_neither_the_inrush_nor_an_open_packs_reading_is_an_over_current(current_ma):
    desk = started(current_ma=current_ma)
    assert (desk[s.DISCHARGE_PERCENT], desk[s.CHARGE_PERCENT]) == (0, 0)


def frozen(changes=None, rated_ma=0):
    """A thousandth of 58 Ah is 208.8 As, and the sensor may stray by 116 mA."""
    desk = started(changes=changes, **CLOSED)
    desk.limits.charge.rated_ma = rated_ma
    return desk


@pytest.mark.parametrize(("rated_ma", "current_ma"), [(0, 1116), (2000, 4116), (2899, 5464)])
def test_a_thousandth_of_the_capacity_beyond_a_rating_near_zero_is_forbidden_charge(rated_ma, current_ma):
    desk = frozen(rated_ma=rated_ma)
    assert desk.tick(208_799, current_ma=current_ma)[s.FORBIDDEN_CHARGE] == 0
    assert desk.tick(1)[s.FORBIDDEN_CHARGE] == 1


def test_the_sensors_drift_never_adds_up_and_nor_does_a_rating_of_c_20():
    assert frozen().tick(10**8, current_ma=116)[s.FORBIDDEN_CHARGE] == 0
    assert not frozen(rated_ma=2900).tick(10**6, current_ma=9000)[s.FORBIDDEN_CHARGE]


def test_a_discharge_between_the_pulses_undoes_no_more_than_the_drift_could():
    desk = frozen().tick(200_000, current_ma=1116).tick(10_000, current_ma=-100_000)
    assert (desk.tick(9959, current_ma=1116)[s.FORBIDDEN_CHARGE], desk.tick(1)[s.FORBIDDEN_CHARGE]) == (0, 1)


def test_opening_and_closing_again_does_not_renew_the_allowance_but_a_release_or_warmth_does():
    desk = frozen().tick(200_000, current_ma=1116).tick(connected=False)
    assert desk.tick(8800, connected=True)[s.FORBIDDEN_CHARGE] == 1
    assert desk.tick(connected=False)[s.FORBIDDEN_CHARGE] == 1
    desk.faults.released = True
    assert desk.tick()[s.FORBIDDEN_CHARGE] == 0
    desk = frozen().tick(208_800, current_ma=1116)
    desk.limits.charge.rated_ma = 2900
    assert desk.tick()[s.FORBIDDEN_CHARGE] == 0


TWO_WAY = {"contactors": {"layout": "single", "two_way": True}}


@pytest.mark.parametrize(
    ("changes", "link_mv", "lasts"), [({}, 100_000, 0), (TWO_WAY, 99_001, 1), (TWO_WAY, 99_000, 0)]
)
def test_on_a_two_way_pack_the_fault_lasts_while_the_charger_is_there(changes, link_mv, lasts):
    desk = frozen(changes).tick(208_800, current_ma=1116)
    desk.active_on = {s.FORBIDDEN_CHARGE}
    assert desk.tick(connected=False, link_mv=link_mv)[s.FORBIDDEN_CHARGE] == lasts
    assert (desk.tick(13_049, connected=True)[s.FORBIDDEN_CHARGE], desk.tick(1)[s.FORBIDDEN_CHARGE]) == (lasts, 1)


@pytest.mark.parametrize(
    ("measured", "ignored"),
    [
        ({"current_ma": 50_800}, 0),
        ({"current_ma": 50_801}, 1),
        ({"current_ma": -95_800}, 0),
        ({"current_ma": -95_801}, 1),
        ({"current_ma": -105_800, "discharge_limit_ma": 70_000, "heater_ma": 18_889}, 0),
        ({"current_ma": 99_000, "plugged": 1}, 0),
        ({"current_ma": 99_000, "state": state.UNLOADING}, 0),
    ],
)
def test_a_driven_pack_allows_an_eighth_and_c_10_over_its_limits(measured, ignored):
    desk = started(**CLOSED, charge_limit_ma=40_000, discharge_limit_ma=80_000)
    assert desk.tick(**measured)[s.LIMIT_IGNORED] == ignored


@pytest.mark.parametrize("measured", [{"current_valid": False}, {"current_adrift": True}])
def test_the_current_sensor_has_failed_if_silent_or_adrift(measured):
    assert started().tick(**measured).tick()[s.CURRENT_SENSOR_FAILED] == 1


def test_a_doubt_of_the_current_sensor_is_signalled_for_3_s():
    desk = started()
    desk.diagnose.doubt_current()
    seen = [(desk.tick(step_ms)[s.CURRENT_SENSOR_FAILED], desk.diagnose.current_doubted) for step_ms in (2999, 1, 1)]
    assert seen == [(1, True), (1, True), (0, False)]


@pytest.mark.parametrize("connected", [True, False])
def test_cells_that_move_with_no_current_fail_the_sensor_of_a_connected_pack(connected):
    desk = started(connected=connected).tick(3000).tick(3000)
    assert desk.tick(1000, cells={"min_mv": 4100, "max_mv": 4100})[s.CURRENT_SENSOR_FAILED] == connected


@pytest.mark.parametrize("slept", [True, False])
def test_a_cell_that_steps_alone_is_signalled_unless_the_master_slept_meanwhile(slept):
    desk = started(cells={"sweep_valid": True, "sweeps": 0})
    for sweep in 254, 255, 1:
        desk.tick(cells={"sweeps": sweep})
    if slept:
        desk.diagnose.step_check.slept(100_000)
    desk.pack.cells.cell_mv[11] -= 200
    assert [desk.tick(cells={"sweeps": sweep})[s.CELL_STEPPED] for sweep in (2, 3, 4)] == [0, not slept, 0]


def test_a_pack_is_ready_only_once_all_slower_jobs_have_seen_it_valid():
    diagnose = Desk().diagnose
    for job in (diagnose.watch_trends, diagnose.watch_parts, diagnose.watch_current, diagnose.watch_parts):
        job(1)
    diagnose.watch_trends(1)
    assert not diagnose.ready()
    diagnose.watch_parts(1)
    assert diagnose.ready()


def test_a_pack_without_a_divider_on_its_dc_link_does_not_miss_it():
    bare = {"contactors": {"layout": "single"}, "sensors": {"link_voltage": None}}
    desk = started(changes=bare, link_valid=False, **CLOSED | {"link_mv": 0}, zero_known=False)
    assert (desk.diagnose.ready(), desk[s.VOLTAGE_SENSOR_FAILED]) == (True, 0)


@pytest.mark.parametrize(
    ("measured", "failed"),
    [
        ({"pack_mv": 100_800}, 0),
        ({"pack_mv": 100_801}, 1),
        ({"pack_mv": 91_200}, 0),
        ({"pack_mv": 91_199}, 1),
        ({"pack_valid": False}, 1),
        ({"link_valid": False}, 1),
        ({"link_valid": False, "cells": {"valid": False}}, 1),
        ({"pack_mv": 0, "cells": {"valid": False}}, None),
        (CLOSED | {"link_mv": 84_000}, 0),
        (CLOSED | {"link_mv": 83_999}, 1),
        (CLOSED | {"link_mv": 108_000}, 0),
        (CLOSED | {"link_mv": 108_001}, 1),
    ],
)
def test_the_voltage_sensors_must_agree_with_the_sum_of_cells(measured, failed):
    assert started().tick(**measured)[s.VOLTAGE_SENSOR_FAILED] == failed


def test_a_measurement_that_fails_between_two_jobs_is_not_ready_and_nor_is_one_that_they_last_saw_missing():
    desk = started()
    desk.pack.measured.current_valid = False
    assert not desk.diagnose.ready()
    desk.diagnose.watch_current(1)
    desk.diagnose.watch_parts(1)
    desk.pack.measured.current_valid = True
    assert not desk.diagnose.ready()


def test_after_a_sleep_everything_must_be_seen_again():
    diagnose = started().diagnose
    diagnose.restart()
    diagnose.watch_current(1)
    diagnose.watch_parts(1)
    assert (diagnose.ready(), diagnose.starting) == (False, True)


def test_a_charge_that_is_under_the_allowance_does_not_end_its_fault_early():
    desk = frozen().tick(208_800, current_ma=1116)
    assert desk.tick(1000, current_ma=0)[s.FORBIDDEN_CHARGE] == 1


def test_a_connected_pack_that_stands_still_doubts_nothing_and_its_timer_stops():
    desk = Desk(connected=True)
    assert desk.diagnose.current_doubted is False
    assert (desk.tick().tick().tick()[s.CURRENT_SENSOR_FAILED], desk.diagnose._doubt_ms) == (0, 0)


def test_problems_that_have_not_changed_cost_no_more_work():
    desk = started().tick()
    desk.diagnose.signals[s.SLAVE_LOST] = desk.diagnose.signals[s.CHARGER_SILENT] = 7
    assert (desk.tick()[s.SLAVE_LOST], desk[s.CHARGER_SILENT]) == (7, 7)


def test_warmth_renews_the_whole_allowance():
    desk = frozen().tick(200_000, current_ma=1116)
    desk.limits.charge.rated_ma = 100_000
    desk.tick().limits.charge.rated_ma = 0
    assert desk.tick(200_000)[s.FORBIDDEN_CHARGE] == 0


@pytest.mark.parametrize(
    ("changes", "plugged", "is_full", "counts"), [(TWO_WAY, 0, 1, 0), ({}, 1, 1, 0), ({}, 0, 1, 1), (TWO_WAY, 0, 0, 1)]
)
def test_a_charge_that_was_asked_for_raises_no_high_soc_at_full(changes, plugged, is_full, counts):
    desk = started(changes=changes, plugged=plugged, charge_continuous_ma=9000, **CLOSED)
    desk.diagnose._settings.soc_high_is_full = is_full
    assert desk.tick(current_ma=9000)[s.SOC_CHARGED_BP] == 8000 * counts


@pytest.mark.parametrize("two_way", [True, False])
def test_a_two_way_pack_doubts_a_sensor_that_reads_a_discharge_as_the_closing_lifts_its_cells(two_way):
    desk = started(changes={"contactors": {"layout": "single", "two_way": two_way}})
    desk.tick(1000, {"min_mv": 4100, "max_mv": 4100}, current_ma=-20_000, **CLOSED)
    assert desk.diagnose.current_doubted == two_way


@pytest.mark.parametrize(("min_mv", "doubted"), [(3700, False), (3900, True)])
def test_a_two_way_pack_doubts_its_sensor_only_if_the_closing_belies_it(min_mv, doubted):
    desk = Desk({"contactors": {"layout": "single", "two_way": True}}, {"min_mv": 3700})
    desk.tick()
    desk.tick(1000, {"min_mv": min_mv}, current_ma=-20_000, **CLOSED)
    assert desk.diagnose.current_doubted == doubted


@pytest.mark.parametrize(("connected", "percent"), [(True, 50), (False, 0)])
def test_a_current_counts_against_its_rating_only_while_connected(connected, percent):
    desk = Desk(current_ma=50_000, **CLOSED | {"connected": connected})
    desk.tick()
    assert (desk.faults.signals[s.CHARGE_PERCENT], desk.faults.signals[s.DISCHARGE_PERCENT]) == (percent, 0)


@pytest.mark.parametrize(("current_ma", "doubted"), [(-14_501, True), (-14_500, False), (14_501, False)])
def test_cells_that_rise_for_a_discharge_of_c_4_fail_the_sensor(current_ma, doubted):
    desk = started(connected=True).tick(1000).tick(1000).tick(1000)
    desk.tick(1000, {"min_mv": 4100, "max_mv": 4100}, current_ma=current_ma)
    assert desk.diagnose.current_doubted == doubted


def test_but_not_if_the_master_has_slept_since_it_last_saw_them():
    desk = started(connected=True).tick(1000).tick(1000).tick(1000)
    desk.diagnose.restart()
    assert not desk.tick(1000, {"min_mv": 4100, "max_mv": 4100}, current_ma=-50_000).diagnose.current_doubted
