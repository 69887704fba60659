"""The permit, and the way back from a low or a high cell. test_contactors.py has the small pack's figures.

A thousandth of its capacity is 208.8 As, and a probe gets 13.05 As. Its cells are very low at 2.5 V,
very high at 4.25 V, and are not probed from 2.25 V down.
"""

import pytest

from cellward.master import reasons
from cellward.master.charging import phases
from cellward.master.core import faults as f
from cellward.master.core import holds as h
from cellward.master.core.permit import MAY_CLOSE, MAY_STAY, MUST_OPEN, UNLOAD, WARN, BackOff
from cellward.master.core.recovery import Recovery
from cellward.master.protection import signals as s
from cellward.master.protection.allowance import Allowance
from cellward.master.state import CLOSED, STATE_NAMES
from cellward.store import layout
from host_tests.board.master.contactor_rig import COILS, DC, MAIN, Box, ScriptedFaults
from host_tests.board.master.fault_rig import Engine
from host_tests.board.master.logic import PACK_MV, put, settings

TWO_WAY = {"contactors": {"layout": "single", "two_way": True}}
NO_DIVIDER = TWO_WAY | {"sensors": {"link_voltage": None}}
SEPARATE = {"contactors": {"layout": "separate"}}
NO_COILS = {"contactors": {"layout": "none"}, "outputs": {"ams_ok": True}, "sensors": {"reset_button": True}}
BOTH_PATHS = {"discharge_path", "charge_path"}
WARNED_FIRST = ("unloading", "opening")
HELD_UP_MV = 99_001


def rebooted(box, changes=None, **pack):
    return Box(changes, kept=box.memory.stored, **pack)


def clear(box):
    box.faults.clears += 1
    box.tick()
    return box


def both_paths():
    box = Box(SEPARATE, charge_continuous_ma=50_000, link_mv=PACK_MV).to("closed")
    assert box.pins.on == BOTH_PATHS
    return box


def test_a_vehicle_that_sleeps_through_a_fault_cannot_wake_into_a_closed_pack():
    box = Box().to("closed").fault(due=True)
    assert [box.tick(60) for _ in range(2)][-1] == "fault"
    put(box.withdraw().request, asleep=True)
    box.release().fault(False).stays(60_000)
    put(box.ask().request, asleep=False)
    assert box.stays(60_000).why_open() == reasons.AWAITS_RELEASE
    box.release().to("closed")


def test_a_vehicle_that_slept_on_a_healthy_pack_may_close_it_at_once():
    box = Box().release()
    put(box.request, asleep=True)
    box.stays(60_000).request.asleep = False
    box.to("closed")


# The verdicts


@pytest.mark.parametrize(
    ("prepare", "verdict"),
    [
        (lambda box: None, MAY_CLOSE),
        (lambda box: put(box, ready=False), MAY_STAY),
        (lambda box: put(box.faults, suspect=True), MAY_STAY),
        (lambda box: box.fault(), WARN),
        (lambda box: box.fault().withdraw(), UNLOAD),
        (lambda box: box.permit.hold(h.GAVE_UP), UNLOAD),
        (lambda box: box.fault(due=True).withdraw(), MUST_OPEN),
        (lambda box: put(box.pack, shutdown_circuit=0), MUST_OPEN),
        (lambda box: put(box.permit, overruled=h.MAIN), MUST_OPEN),
        (lambda box: put(box.permit, overruled=h.CHARGE), MAY_CLOSE),
        (lambda box: box.permit.stop(), MUST_OPEN),
    ],
)
def test_the_verdict_on_the_main_path(prepare, verdict):
    box = Box().ask()
    assert (box.permit.main, box.permit.charge, box.permit.dc, box.permit.line) == (MUST_OPEN,) * 3 + (False,)
    prepare(box)
    box.permit.update(10)
    assert (box.permit.main, box.permit.charge, box.permit.dc) == (verdict, MUST_OPEN, MUST_OPEN)
    assert [MAY_CLOSE, MAY_STAY, WARN, UNLOAD, MUST_OPEN] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("doubt", [lambda box, on: put(box, ready=not on), lambda box, on: put(box.faults, suspect=on)])
def test_the_dc_contactor_waits_for_a_doubt_but_rides_one_out(doubt):
    doubt(box := Box(DC, plugged=1).to("closed"), True)
    doubt(box.stays(10, dc_charge_request=True), False)
    assert (box.tick(), box.pins.on) == ("closed", MAIN | {"dc_charge"})
    doubt(box, True)
    box.stays(10)


def test_the_chargers_path_waits_for_the_measurements_beside_a_closed_one():
    box = Box(SEPARATE).to("closed")
    box.ready = False
    box.stays(10, charge_continuous_ma=1000)


def test_the_ok_line_rises_only_on_a_clean_pack_and_drops_when_the_opening_is_due():
    box = Box(NO_COILS)

    def line(ready=True, suspect=False, **fault):
        box.ready, box.faults.suspect = ready, suspect
        box.fault(bool(fault), **fault).tick()
        return box.permit.line

    assert [line(ready=False), line(suspect=True), line(due=False), line()] == [False, False, False, True]
    assert [line(False, True, due=False), line(due=True), line()] == [True, False, True]


@pytest.mark.parametrize("changes", [{}, SEPARATE])
@pytest.mark.parametrize("bit", ["NO_CHARGE", "NO_DISCHARGE", "NO_BALANCING", "OPENS"])
def test_each_restriction_is_told_to_the_other_parts_and_so_is_its_end(bit, changes):
    box = Box(changes)
    told = {"NO_CHARGE": {"no_charge"}, "NO_DISCHARGE": {"no_discharge"}, "NO_BALANCING": {"no_balancing"}}
    for effect, expected in (getattr(f, bit), told.get(bit, {"open_wanted", "path_faulted"})), (0, set()):
        box.faults.effects[f.GENERAL] = effect
        box.tick()
        assert {name for name, value in vars(box.pack.permit).items() if value is True} == expected


def test_the_summary_changes_with_whatever_the_outputs_follow_and_not_with_a_debounce():
    box = both_paths()
    box.tick()
    steps = (
        lambda: put(box.pack, charge_continuous_ma=0),
        lambda: box.tick(100),
        lambda: box.faults.effects.__setitem__(f.LOADS, f.NO_DISCHARGE),
        lambda: box.faults.effects.__setitem__(f.HIGH_CELL, f.NO_CHARGE),
        lambda: put(box.permit, overruled=h.LINE),
    )
    seen = [box.permit.summary]
    for step in steps:
        box.faults.suspect = not box.faults.suspect
        box.permit.update(0)
        assert box.permit.summary == seen[-1]
        step()
        box.permit.update(0)
        seen.append(box.permit.summary)
    assert len(set(seen)) == len(seen)


# Holds are lifted by their own events


def test_a_charger_lifts_the_lockout_but_not_an_emergency_stop_and_nor_does_a_reset():
    box = Box(TWO_WAY).ask().fault(kind=f.LOCKOUT)
    assert box.tick(shutdown_circuit=0) == "fault"
    box.stays(10, shutdown_circuit=1, link_mv=HELD_UP_MV).stays(10)
    assert not box.faults.effect and not box.holds(h.AFTER_LOCKOUT)
    box = rebooted(box, TWO_WAY).ask()
    assert (box.tick(), box.release().to("closed").state) == ("fault", "closed")


def test_a_lockout_that_a_tool_clears_still_needs_a_new_request_and_one_that_stands_is_not_lifted():
    box = Box(TWO_WAY).ask().fault(kind=f.LOCKOUT)
    box.faults.unlatch = lambda signal: False
    box.tick(link_mv=HELD_UP_MV)
    clear(box.stays(10).fault(False, kind=f.LOCKOUT)).stays(10)


def test_a_hold_against_the_driver_lets_a_charger_in_and_is_still_there_afterwards():
    box = Box().to("closed")
    box.tick(shutdown_circuit=0)
    box.tick(60, shutdown_circuit=1, plugged=1)
    box.to("closed").tick(plugged=0)
    box.tick(100)
    box.tick(60)
    assert (box.stays(10).stays(10).state, box.release().state) == ("fault", "open")


@pytest.mark.parametrize("driver_asks", [False, True])
@pytest.mark.parametrize("moved", [{"plugged": 0}, {"second_plug": 1}])
def test_a_hold_against_a_charger_lasts_until_a_plug_moves_and_a_driver_behind_it_is_held_too(moved, driver_asks):
    box = Box(plugged=1).to("closed")
    box.request.close = driver_asks
    box.tick(shutdown_circuit=0)
    box = rebooted(box, plugged=1).ask()
    assert (box.tick(), box.tick(**moved)) == ("fault", "fault" if driver_asks and "plugged" in moved else "open")


def test_a_restart_holds_against_both():
    box = Box(plugged=1).ask()
    box.tick(charge_close_request=False)
    box.permit.holds.set(h.RESTARTED)
    assert (box.ask().tick(), box.tick(plugged=0), box.release().state) == ("fault", "fault", "open")


@pytest.mark.parametrize(("key_powers", "parked", "state"), [(1, 0, "open"), (1, 1, "fault"), (0, 0, "fault")])
def test_where_the_key_powers_the_bms_a_power_up_is_a_new_request_but_a_wake_is_not(key_powers, parked, state):
    faults = ScriptedFaults()
    faults.power_up_releases = key_powers
    kept = {layout.HOLDS: 1 << h.SHUTDOWN_CIRCUIT | 1 << h.DRAINED, layout.PARKED: parked}
    box = Box(kept=kept, faults=faults).fault(kind=f.LOW_CELL, wanted=False)
    assert (box.permit.holds.held != 0, box.tick()) == (state == "fault", state)


def test_an_open_shutdown_circuit_holds_a_pack_that_is_unloading_but_not_one_that_nobody_asks():
    box = Box().to("unloading")
    assert (box.tick(shutdown_circuit=0), box.tick(60, shutdown_circuit=1)) == ("opening", "fault")
    assert (Box().tick(shutdown_circuit=0), both_paths().tick(shutdown_circuit=0)) == ("open", "opening")


def test_an_abandoned_charge_locks_its_charger_until_the_plug_is_pulled_also_across_a_reset():
    box = Box(charge_phase=phases.FAILED)
    assert (box.tick(), box.pack.permit.charger_locked) == ("open", False)
    box.tick(plugged=1, charge_phase=phases.COMPLETE)
    box.tick()
    assert not box.pack.permit.charger_locked
    box.tick(charge_phase=phases.FAILED)
    box = rebooted(box, plugged=1)
    assert (box.tick(), box.pack.permit.charger_locked) == ("open", True)
    assert (box.tick(plugged=0), box.pack.permit.charger_locked) == ("open", False)


@pytest.mark.parametrize(("changes", "held"), [({}, True), ({"precharge": {"link_capacitance_uf": 700}}, False)])
def test_a_doubted_sensor_must_prove_itself_where_a_precharge_can_show_that_or_be_cleared(changes, held):
    box = Box(changes)
    box.diagnose.current_doubted = True
    box.tick()
    box.diagnose.current_doubted = False
    assert bool(box.release().holds(h.SENSOR_UNPROVED)) == held and not clear(box).holds(h.SENSOR_UNPROVED)
    box.permit.hold(h.SENSOR_UNPROVED)
    assert box.release().holds(h.SENSOR_UNPROVED)


# The backstop


@pytest.mark.parametrize("state", COILS)
def test_after_the_backstop_the_request_must_be_made_anew_and_no_clear_does_that(state):
    box = Box().to(state)
    box.permit.overruled = h.MAIN
    assert (box.tick(), box.signals[s.BACKSTOP], box.tick(60), box.signal(s.BACKSTOP)) == ("opening", 1, "fault", False)
    box.permit.overruled = 0
    assert (clear(box.stays(10_000)).state, box.why_open()) == ("fault", reasons.BACKSTOP)
    box.release().to("closed")


def test_the_backstop_of_an_open_pack_raises_no_fault_and_leaves_no_hold():
    box = Box()
    box.tick()
    box.permit.overruled = h.MAIN | h.CHARGE | h.LINE
    assert (box.ask().stays(10).stays(10).signal(s.BACKSTOP), box.why_open()) == (False, reasons.BACKSTOP)
    box.permit.overruled = 0
    assert box.tick() == "checking"


def test_a_two_way_pack_backs_off_from_the_backstop():
    box = both_paths()
    box.permit.overruled = h.CHARGE
    assert (box.tick(), box.signal(s.BACKSTOP), box.pins.on) == ("closed", True, {"discharge_path"})
    box.permit.overruled = 0
    box.after(10_000)
    assert box.pins.on == BOTH_PATHS


def test_after_the_backstop_only_a_clear_restores_the_ok_line():
    box = Box(NO_COILS)
    box.tick()
    box.permit.overruled = h.LINE
    assert (box.tick(), box.permit.line) == ("fault", False)
    box = rebooted(box, NO_COILS).release()
    assert (box.tick(plugged=1), box.permit.line, clear(box).permit.line) == ("fault", False, True)


# Separate paths


@pytest.mark.parametrize(
    ("kind", "left", "no_charge", "no_discharge"),
    [
        (f.GENERAL, set(), True, True),
        (f.LOW_CELL, {"charge_path"}, False, True),
        (f.HIGH_CELL, {"discharge_path"}, True, False),
        (f.LOADS, {"charge_path"}, False, True),
        (f.LOCKOUT, {"charge_path"}, False, True),
        (f.CONTACT, BOTH_PATHS, False, False),
    ],
)
def test_a_fault_opens_and_then_holds_only_the_path_that_carries_its_harm(kind, left, no_charge, no_discharge):
    box = both_paths().fault(due=True, kind=kind)
    box.tick()
    told = box.pack.permit
    assert (box.pins.on, told.no_charge, told.no_discharge, told.path_faulted) == (left, no_charge, no_discharge, True)
    box.fault(False, kind=kind).tick(60)
    assert box.stays(60_000).stays(10).pins.on == left


@pytest.mark.parametrize("kind", [f.LOW_CELL, f.HIGH_CELL, f.LOADS, f.LOCKOUT, f.CONTACT])
def test_with_one_path_every_kind_opens_it_and_forbids_charge(kind):
    box = Box().to("closed").fault(due=True, kind=kind)
    assert (box.tick(), box.pack.permit.no_charge) == ("opening", True)


@pytest.mark.parametrize("contact", sorted(BOTH_PATHS))
def test_a_contact_that_sticks_open_costs_only_its_own_path(contact):
    box = both_paths()
    box.held[contact] = 0
    box.stays(60).fault(due=True, kind=f.CONTACT)
    for _ in range(3):
        box.tick(100)
    assert box.stays(60_000).pins.on == BOTH_PATHS - {contact}


def test_a_contact_that_reads_open_for_less_than_its_debounce_costs_nothing():
    box = both_paths()
    box.held["charge_path"] = 0
    box.faults.effects[f.CONTACT] = f.SUSPECT
    box.stays(60).stays(100).stays(100)


def test_a_charger_may_feed_the_heater_through_a_path_whose_limit_is_zero():
    both_paths().stays(5000, charge_continuous_ma=0, heater=True)


def test_a_release_ends_the_chargers_back_off_too_and_is_no_reason_for_one():
    box = both_paths()
    box.tick(100, charge_continuous_ma=0)
    box.tick(charge_continuous_ma=1000)
    box.to("opening").tick(60)
    assert box.release().to("closed").pins.on == BOTH_PATHS
    box.withdraw().fault(due=True, latched=False).tick()
    box.fault(False).tick(60)
    assert box.to("closed").pins.on == BOTH_PATHS


# The way back from a low cell


def low(box, cell_mv=2600, **fault):
    put(box.pack.cells, min_mv=cell_mv)
    return box.fault(due=True, kind=f.LOW_CELL, **fault)


def charging_an_empty_pack(cell_mv=2600):
    box = low(Box(plugged=1, link_mv=PACK_MV), cell_mv).to("closed")
    told = box.pack.permit
    assert (told.no_charge, told.no_discharge, told.no_balancing) == (False, True, True)
    return box


def test_a_charger_is_let_in_only_from_open():
    box = Box(link_mv=PACK_MV).to("closed")
    assert low(box).tick(plugged=1) == "opening"
    box.tick(60)
    assert box.to("closed").tick(plugged=0) == "opening"


def test_a_cell_that_falls_low_during_a_charge_does_not_end_it():
    low(Box(plugged=1, link_mv=PACK_MV).to("closed").stays(500_000, current_ma=-9000)).stays(208_799, current_ma=-1000)


def test_a_pack_that_drains_by_a_thousandth_on_its_charger_is_given_up_until_unplugged_also_across_a_reset():
    box = charging_an_empty_pack()
    assert (box.after(208_800, current_ma=-1000), box.after(300)) == WARNED_FIRST
    box = low(rebooted(box, plugged=1, link_mv=PACK_MV)).ask()
    assert (box.tick(), box.stays(10).stays(10).tick(plugged=0), box.tick(plugged=1)) == ("fault",) * 2 + ("open",)
    box.to("closed").stays(208_799, current_ma=-1000)


def test_chargers_that_need_a_warning_get_it_when_the_way_back_ends():
    box = low(Box({"contactors": {"charge_warning_s": 2, "layout": "single", "two_way": True}}, plugged=1)).to("closed")
    assert box.after(208_800, current_ma=-1000) == "unloading"
    assert box.after(2000) == "opening"


def test_the_ok_line_that_a_nap_has_dropped_is_not_one_that_the_backstop_trips():
    box = Box(NO_COILS)
    box.tick()
    assert box.permit.line
    box.permit.park(True)
    box.permit.park(False)
    box.permit.overruled = h.MAIN | h.LINE
    box.tick()
    assert not (box.signal(s.BACKSTOP) or box.holds(h.BACKSTOP))


def test_parking_stores_the_holds_that_a_reset_would_not_keep():
    box = Box()
    box.permit.hold(h.GAVE_UP)
    box.permit.park(True)
    box.memory.record()
    assert rebooted(box).holds(h.GAVE_UP)


def test_charge_pays_the_drain_back_but_earns_no_credit():
    box = charging_an_empty_pack().stays(200_000, current_ma=-1000).stays(500_000, current_ma=1000)
    assert (box.after(208_800, current_ma=-1000), box.after(300)) == WARNED_FIRST


def test_small_currents_add_up_exactly():
    box = charging_an_empty_pack().stays(208_799, current_ma=-1000)
    assert [box.tick(100, current_ma=-3) for _ in range(4)] == ["closed"] * 3 + ["unloading"]
    allowance = Allowance(1000)
    assert [allowance.spend(999, 1) for _ in range(3604)].index(True) == 3603


def test_the_inrush_is_no_drain():
    box = low(Box(plugged=1)).to("checking")
    box.faults.suspect = True
    box.stays(1000, current_ma=-900_000)


@pytest.mark.parametrize(("start_mv", "floor_mv"), [(2600, 2450), (2300, 2250)])
def test_a_cell_that_falls_further_opens_it_whatever_the_current_sensor_says(start_mv, floor_mv):
    box = charging_an_empty_pack(start_mv)
    low(box, 3000).stays(10, current_ma=5000)
    low(box, floor_mv).stays(10)
    put(box.pack.cells, known=False, min_mv=0)
    put(box.stays(10).pack.cells, known=True)
    low(low(box, floor_mv - 1).stays(4900), floor_mv).stays(10)  # a sag
    assert (low(box, floor_mv - 1).after(5000), box.after(300)) == WARNED_FIRST


def test_a_two_way_pack_tries_a_charger_that_holds_the_dc_link_above_it_and_soon_gives_up():
    box = low(Box(TWO_WAY, link_mv=99_000), latched=False).ask()
    assert (box.tick(), box.stays(10).pack.permit.no_charge) == ("fault", False)
    box.stays(10, link_mv=HELD_UP_MV, link_valid=False).tick(link_valid=True)
    assert (box.to("closed").after(13_050, current_ma=-1000), box.after(300)) == WARNED_FIRST


def test_once_it_has_recovered_the_next_low_cell_opens_it_as_usual():
    box = Box(TWO_WAY, link_mv=HELD_UP_MV).to("precharging")
    box.tick(210)
    box.to("closed").stays(10, link_mv=HELD_UP_MV)
    assert low(box, latched=False).tick() == "opening"


@pytest.mark.parametrize(("cell_mv", "tries_again"), [(2251, True), (2250, False)])
def test_without_a_divider_it_probes_until_the_cells_are_half_way_to_damage_and_once_for_each_request(
    cell_mv, tries_again
):
    box = low(Box(NO_DIVIDER, link_valid=False), cell_mv, latched=False).to("closed")
    assert (box.after(13_050, current_ma=-1000), box.after(300)) == WARNED_FIRST
    box.tick(60, current_ma=0)
    assert (box.tick(10_000) == "open") == tries_again
    box.release().to("closed")


def test_a_recovery_renews_that_try():
    box = charging_an_empty_pack()
    box.tick(208_800, current_ma=-1000)
    assert box.holds(h.DRAINED)
    box.fault(False, kind=f.LOW_CELL).tick()
    assert not box.holds(h.DRAINED)


def test_a_drain_through_the_chargers_own_path_opens_that_too_and_later_tries_are_probes():
    box = both_paths().fault(kind=f.LOW_CELL, latched=False)
    box.tick(current_ma=-300_000)
    put(box.pack.cells, min_mv=2300)
    low(box.stays(10_000), 2300, latched=False).tick()
    box.tick(60, current_ma=0)
    assert box.stays(208_799, current_ma=-1000).stays(1).stays(299).pins.on == {"charge_path"}
    assert (box.tick(1), box.pins.on) == ("fault", set())
    box.tick(10_000, current_ma=0)
    assert box.stays(13_049, current_ma=-1000).stays(1).stays(299).pins.on == {"charge_path"}
    assert (box.tick(1), box.pins.on) == ("fault", set())


def test_a_plug_alone_never_restores_the_ok_line_but_the_reset_button_then_does():
    box = Box(NO_COILS, plugged=1)
    box.tick()
    assert clear(box).stays(10).holds(h.UNATTENDED)
    low(box).tick(400)
    assert not box.stays(400).stays(10).permit.line
    assert clear(box).tick() == "open" and box.permit.line
    box.tick(400, plugged=0)
    box.tick(400)
    assert not box.stays(400, plugged=1).stays(10).permit.line


# The way back from a high cell


def over_charged():
    box = both_paths().fault(due=True, latched=False, kind=f.HIGH_CELL)
    box.tick(10**6, current_ma=9000)
    return box


def test_separate_loads_keep_their_path_until_charge_comes_in_through_it():
    box = over_charged().stays(10**6, current_ma=-1000)
    assert box.stays(10**6, current_ma=116).after(13_050, current_ma=1116) == "opening"  # the sensor may drift by 116
    box.tick(60, current_ma=0)
    box.stays(10_000).fault(False, kind=f.HIGH_CELL).tick()
    box.to("closed").fault(due=True, latched=False, kind=f.HIGH_CELL).tick()
    box.stays(13_049, current_ma=1116)


@pytest.mark.parametrize(("start_mv", "ceiling_mv"), [(4000, 4300), (4280, 4330)])
def test_or_until_the_cell_rises_further_whatever_the_current_sensor_says(start_mv, ceiling_mv):
    box = both_paths().fault(due=True, latched=False, kind=f.HIGH_CELL)
    put(box.pack.cells, max_mv=start_mv)
    box.tick()
    put(box.pack.cells, max_mv=ceiling_mv)
    put(box.stays(10).pack.cells, max_mv=ceiling_mv + 1)
    assert box.tick() == "opening"


# What to do about it


@pytest.mark.parametrize(
    ("name", "changes", "pack", "standing", "ended"),
    [
        ("interlock_open", {}, {}, "MEND_THE_CAUSE", "ASK_ANEW"),
        ("interlock_open", {}, {"plugged": 1}, "MEND_THE_CAUSE", "UNPLUG"),
        ("short_circuit", {}, {}, "MEND_THE_CAUSE", "CLEAR_WITH_A_TOOL"),
        ("cell_voltage_very_low", {}, {}, "CHARGE", "ASK_ANEW"),
        ("cell_voltage_very_high", NO_COILS, {}, "MEND_THE_CAUSE", "PRESS_RESET"),
        ("cell_voltage_very_low", NO_COILS, {"plugged": 1}, "PRESS_RESET", "PRESS_RESET"),
    ],
)
def test_it_names_the_fault_and_the_one_thing_to_do(name, changes, pack, standing, ended):
    engine = Engine(name, **changes)
    box = Box(changes, faults=engine.faults, **pack)
    for step, remedy in (engine.trip, standing), (engine.recover, ended):
        step()
        box.tick(400)
        assert (box.why_open(), box.pack.permit.why_fault) == (reasons.HELD_BY_FAULT, engine.row.code)
        assert box.pack.permit.remedy == getattr(reasons, remedy)


def test_before_its_first_tick_it_is_idle():
    box = Box(TWO_WAY)
    permit = box.permit
    assert (permit.summary, permit.asked, permit.renewed, permit.held_open(), permit.recovery.by_charge) == (0,) * 5
    assert not box.memory.store_now


def test_a_back_off_is_renewed_by_640_s_closed_in_one_stretch_but_not_by_a_long_unloading():
    def next_wait_s(*stretches):
        back_off = BackOff()
        for elapsed_ms, on in stretches:
            if on is None:
                back_off.begin()
            else:
                back_off.update(elapsed_ms, on)
        back_off.left_ms = 0
        back_off.begin()
        return back_off.left_ms // 1000

    waited = (0, None), (10_000, False)
    assert next_wait_s(*waited, (639_999, True)) == 20 and next_wait_s(*waited, (640_000, True)) == 10
    assert next_wait_s(*waited, (600_000, True), (1, False), (600_000, True)) == 20
    assert next_wait_s((0, None), (640_000, True)) == 20 and next_wait_s((1, True)) == 10


@pytest.mark.parametrize("state", ["checking", "unloading"])
def test_a_back_off_does_not_run_down_while_a_coil_may_be_on(state):
    box = Box().to(state)
    box.permit.main_back_off.begin()
    box.permit.review(5000)
    assert box.permit.main_back_off.left_ms == 10_000


def test_a_second_plug_is_not_the_same_as_none():
    box = Box(plugged=1, second_plug=1)
    box.request.close = True
    box.tick()
    assert box.stays(10).state == "open" and not box.memory.stored.get(layout.PLUG)


def test_a_line_that_is_down_raises_no_backstop_fault_and_waits_for_the_measurements_even_if_the_relays_are_closed():
    box = Box(NO_COILS)
    box.permit.overruled = h.LINE
    box.tick()
    assert not box.signal(s.BACKSTOP)
    box.permit.overruled, box.ready, box.pack.switching.state = 0, False, CLOSED
    box.permit.update(10)
    assert not box.permit.line


def test_a_closed_pack_spends_no_time_on_asking_whether_it_could_close():
    box = Box().to("closed")
    box.diagnose.ready = None
    box.stays(10)


def test_a_fault_on_an_open_chargers_path_begins_no_back_off():
    box = Box(SEPARATE, charge_continuous_ma=1000).fault(latched=False, kind=f.HIGH_CELL).to("closed")
    box.fault(False, kind=f.HIGH_CELL).tick()
    assert box.pins.on == BOTH_PATHS


def test_a_one_way_pack_with_no_plug_never_takes_its_dc_link_for_a_charger():
    box = low(Box(link_mv=HELD_UP_MV), latched=False).ask()
    assert (box.tick(), box.stays(10).state) == ("fault", "fault")


def test_a_two_way_pack_that_is_plugged_in_takes_the_plugs_word():
    assert low(Box(TWO_WAY, plugged=1), latched=False).to("closed").state == "closed"


@pytest.mark.parametrize("state", ["checking", "opening"])
def test_the_chargers_path_is_not_blamed_for_what_the_loads_path_carries(state):
    box = both_paths()
    box.pack.switching.state = STATE_NAMES.split().index(state)
    put(low(box).pack, current_ma=-1000)
    box.permit.review(10**6)
    assert box.permit.recovery.by_charge


def test_charge_through_the_loads_path_is_no_matter_without_a_high_cell():
    box = Box(SEPARATE).to("closed").stays(10**6, current_ma=9000)
    box.fault(due=True, latched=False, kind=f.HIGH_CELL).stays(1)


def test_an_image_without_the_very_low_limit_takes_empty_for_it():
    box = Box(plugged=1)
    config = settings()
    recovery = Recovery(
        config | {"pack": config["pack"] | {"cell_min_mv": 0}}, box.pack, box.faults.effects, box.permit.holds
    )
    recovery.update(0)
    put(low(box, 2699).pack, live=True)
    recovery.update(5000)
    assert not recovery.by_charge


def test_a_current_that_fits_a_welded_precharge_relay_opens_the_chargers_path_before_it_is_called_a_weld():
    box = Box(SEPARATE, charge_continuous_ma=1000).ask().fault(latched=False, kind=f.LOADS)
    box.tick(60)
    box.stays(60).stays(99, through_resistor=True, current_ma=-1000).tick(1000)
    assert (box.pins.on, box.signal(s.WELDED)) == (set(), False)
    assert box.stays(1000).signal(s.WELDED)
