"""The judgement of a precharge. test_contactors.py works out the small pack's times and currents."""

import pytest

from cellward.master.core import faults as f
from cellward.master.core import holds as h
from cellward.master.protection import signals as s
from cellward.store import layout
from host_tests.board.master.contactor_rig import Box
from host_tests.board.master.logic import PACK_MV, put


def doubted(box):
    return box.holds(h.SENSOR_UNPROVED) != 0


@pytest.mark.parametrize("link_mv", [91_200, PACK_MV, 100_800])
def test_it_closes_within_5_percent_once_the_expected_time_has_passed(link_mv):
    box = Box().to("precharging").inrush()
    assert box.stays(37, link_mv=link_mv).after(173) == "closing"
    assert (box.after(60), box.tries[1]) == ("closed", 0)


@pytest.mark.parametrize("link_mv", [83_999, 100_801])
def test_a_link_that_stays_outside_its_gap_times_out(link_mv):
    box = Box().to("precharging").inrush()
    assert (box.after(560, link_mv=link_mv), box.pins.on) == ("opening", set())
    assert box.signals[s.PRECHARGE_FAILED] == 1
    assert (box.tick(60), box.signal(s.PRECHARGE_FAILED), box.tries[1]) == ("cooling", False, 1)


@pytest.mark.parametrize(("link_mv", "fails_ms"), [(0, 110), (-500, 110), (-40_000, 110), (24_000, 196), (48_000, 440)])
def test_a_short_or_a_load_fails_by_the_heat_in_the_resistor(link_mv, fails_ms):
    """The heat goes with the square of the gap: 110 ms at the whole, 110 / 0.75 ** 2 and 110 / 0.5 ** 2."""
    box = Box().to("precharging").inrush()
    assert box.stays(50, link_mv=link_mv).after(fails_ms - 50) == "opening"
    assert box.signal(s.PRECHARGE_FAILED)


def test_each_try_starts_its_heat_afresh():
    box = Box()
    box.fail_a_precharge()
    box.tick(2000)
    assert box.to("precharging").after(110) == "opening"


@pytest.mark.parametrize(
    ("start_mv", "full_after_ms", "fails"), [(0, 36, True), (0, 37, False), (47_600, 10, True), (48_000, 10, False)]
)
def test_a_link_under_half_that_is_full_too_soon_has_no_capacitor(start_mv, full_after_ms, fails):
    box = Box(link_mv=start_mv).to("precharging")
    assert box.inrush().stays(full_after_ms, link_mv=PACK_MV).tick() == ("opening" if fails else "precharging")
    assert box.signal(s.PRECHARGE_FAILED) == fails


def test_too_soon_fails_whatever_the_current():
    assert Box().to("precharging").stays(10, link_mv=PACK_MV, current_ma=-2000).tick() == "opening"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_link_that_reads_full_while_half_the_inrush_flows_is_not_believed(sign):
    box = Box(link_mv=PACK_MV).to("precharging")
    assert box.after(110, current_ma=sign * 1009, confirmed_ma=1009) == "opening"
    assert box.signal(s.PRECHARGE_FAILED) and not doubted(box)
    box = Box(link_mv=PACK_MV).to("precharging")
    assert box.after(210, current_ma=sign * 1008, confirmed_ma=4000) == "closing"


def precharging_beside_a_charger(start_mv):
    box = Box({"contactors": {"layout": "separate"}}, charge_continuous_ma=50_000).fault(kind=f.LOADS, latched=False)
    box.ask().tick()
    box.tick(60, link_mv=start_mv, current_ma=50_000)
    assert box.pins.on == {"charge_path"}
    return box.fault(False, kind=f.LOADS).to("precharging")


@pytest.mark.parametrize(
    ("start_mv", "current_ma", "state"),
    [
        (PACK_MV, 48_991, "opening"),
        (PACK_MV, 48_992, "closing"),
        (PACK_MV, 60_000, "closing"),
        (80_300, 0, "opening"),
        (80_200, 0, "closing"),
    ],
)
def test_beside_a_charger_the_inrush_shows_as_a_fall_and_counts_if_the_link_never_rose(start_mv, current_ma, state):
    box = precharging_beside_a_charger(start_mv).stays(50, link_mv=PACK_MV, current_ma=current_ma)
    assert box.stays(10).tick(150) == state


def test_one_wild_reading_beside_a_charger_does_not_fail_it():
    box = precharging_beside_a_charger(PACK_MV).stays(150).stays(10)
    assert box.stays(10, current_ma=0).tick(40, current_ma=50_000) == "closing"


def test_one_wild_reading_of_the_current_does_not_fail_it():
    box = Box(link_mv=PACK_MV).to("precharging").stays(150)
    assert box.stays(10, current_ma=9000, confirmed_ma=1008).tick(50, current_ma=0) == "closing"


def test_one_reading_of_a_full_dc_link_closes_nothing():
    box = Box().to("precharging").inrush().stays(200, link_mv=80_000)
    for _ in range(2):
        box.stays(10, link_mv=PACK_MV).stays(10, link_mv=80_000)


@pytest.mark.parametrize(("current_ma", "seen"), [(0, False), (2000, False), (-504, False), (-505, True)])
def test_a_sensor_that_shows_under_a_quarter_of_the_inrush_has_failed_when_the_dc_link_is_half_way(current_ma, seen):
    box = Box().to("precharging").stays(10, current_ma=current_ma).stays(10, link_mv=48_000, current_ma=0).stays(10)
    assert box.stays(10, link_mv=48_100).tick() == ("precharging" if seen else "opening")
    assert (doubted(box), bool(box.doubts), box.signal(s.PRECHARGE_FAILED)) == (not seen,) * 2 + (0,)
    assert seen or (box.tick(60), box.tries[1]) == ("fault", 0)


def test_also_if_the_dc_link_fills_between_two_readings():
    box = Box().to("precharging")
    assert (box.stays(100, link_mv=PACK_MV).stays(10).tick(100), doubted(box)) == (
        "opening",
        True,
    )


@pytest.mark.parametrize(("link_mv", "closes"), [(0, True), (56_000, True), (60_000, False), (PACK_MV, False)])
def test_a_doubted_sensor_must_show_an_inrush_and_a_charged_dc_link_gives_none(link_mv, closes):
    """The sensor is sure to show 819 mA, which is 41 % of the whole inrush."""
    box = Box(kept={layout.HOLDS: 1 << h.SENSOR_UNPROVED}, link_mv=link_mv).to("precharging").inrush()
    assert box.stays(200, link_mv=PACK_MV).tick() == ("closing" if closes else "opening")
    assert doubted(box) != closes


def test_a_precharge_too_brief_for_the_sensor_proves_nothing():
    box = Box({"precharge": {"link_capacitance_uf": 700}}).to("precharging")
    assert box.stays(30, link_mv=60_000).stays(10).stays(200, link_mv=PACK_MV).tick() == "closing"


def test_a_fault_being_debounced_holds_the_positive_contactor_back():
    box = Box().to("precharging").inrush()
    box.faults.suspect = True
    box.stays(300, link_mv=PACK_MV).stays(1000).faults.suspect = False
    assert box.tick() == "closing"


@pytest.mark.parametrize("excuse", [lambda box: put(box.faults, suspect=True), lambda box: put(box, ready=False)])
def test_a_failure_while_the_supply_or_a_measurement_is_in_doubt_is_not_counted(excuse):
    excuse(box := Box().to("precharging"))
    assert (box.after(110), box.signal(s.PRECHARGE_FAILED), box.tries) == ("opening", True, (1, 0))
    assert box.tick(60) == "cooling"


def test_a_dc_link_that_cannot_be_read_counts_as_a_short():
    assert Box(link_mv=PACK_MV).to("precharging").after(110, link_valid=False) == "opening"


def test_a_slow_precharge_may_take_longer_than_any_other_step():
    box = Box({"precharge": {"link_capacitance_uf": 40_000, "resistor_power_w": 500}}).to("precharging")
    assert box.inrush().stays(5000, link_mv=90_000).stays(1100, link_mv=PACK_MV).tick() == "closing"


def test_a_good_precharge_on_its_last_millisecond_is_no_failure():
    box = Box().to("precharging").inrush()
    assert (box.stays(560, link_mv=PACK_MV).tick(), box.signal(s.PRECHARGE_FAILED)) == ("closing", False)


def test_good_precharges_in_quick_succession_stay_within_the_resistors_ratings():
    """2 W and 60 J. The resistor is judged by the physics, with the pack at its fullest."""
    full_v, heat_j, cycles, rests = 100.8, 0, 0, 0
    box = Box({"precharge": {"resistor_power_w": 2, "resistor_energy_j": 60, "cool_down_s": 20}}, pack_mv=100_800)
    box.ask()
    for _ in range(2000):
        state = box.state
        if state == "precharging" and box.pins["precharge"]:
            box.inrush()
            gap_v = full_v - box.pack.measured.link_mv / 1000
            box.pack.measured.link_mv = round(1000 * (full_v - gap_v * 0.8187))  # exp(-10 ms / 50 ms)
            heat_j += 0.0005 * gap_v**2 * (1 - 0.8187**2)
        elif state in ("closed", "opening"):
            box.request.close = state == "opening"
            cycles += state == "closed"
        elif state in ("open", "cooling"):
            box.pack.measured.link_mv = 0
            rests += state == "cooling"
        step_ms = 10 if state == "precharging" else 100
        heat_j = max(0, heat_j - 2 * step_ms / 1000)
        assert heat_j < 60 - 22  # room for one try into a short: 203 W for 110 ms
        box.tick(step_ms)
    assert cycles > 15 and rests > 100


def test_it_rests_until_the_resistor_has_room_for_a_try_into_a_short():
    """100 ms at 203 W is 20.3 J. Of its 30 J the worst try needs 26.4, so 16.7 J must go, at 2 W: 8.36 s."""
    box = Box({"precharge": {"resistor_power_w": 2, "resistor_energy_j": 30, "cool_down_s": 20}}, pack_mv=100_801)
    box.to("precharging").inrush().stays(100).stays(100, link_mv=100_801).tick(10)
    assert box.to("opening").tick(60) == "cooling"  # 340 ms after the heat
    assert box.stays(8360 - 340).tick(300) == "open"


def test_the_current_sensors_zero_is_taken_up_to_the_moment_that_the_resistor_is_switched_in():
    assert Box().to("precharging").zeroing == ["note", "note", "accept"]


@pytest.mark.parametrize(("link_mv", "closes"), [(80_300, True), (80_200, False)])
def test_a_gap_that_may_be_the_dividers_error_promises_no_inrush(link_mv, closes):
    box = Box({"precharge": {"resistor_ohm": 10, "link_capacitance_uf": 5000, "cool_down_s": 3}}, link_mv=link_mv).to(
        "precharging"
    )
    assert box.stays(200, link_mv=PACK_MV).tick() == ("closing" if closes else "opening")


def test_current_into_a_full_dc_link_is_given_the_heat_time_to_die_away():
    box = Box(link_mv=PACK_MV).to("precharging").stays(10, current_ma=-2000).stays(10).stays(10)
    assert box.tick(180, current_ma=0) == "closing"


def test_a_reading_that_has_gone_missing_does_not_condemn_the_sensor_half_way():
    box = Box().to("precharging").stays(10, link_mv=70_000, current_valid=False)
    assert not doubted(box.stays(10).stays(10))


def test_a_dc_link_far_above_the_pack_heats_the_resistor_no_faster_than_a_short():
    assert Box().to("precharging").inrush().after(110, link_mv=3 * PACK_MV) == "opening"


@pytest.mark.parametrize(("max_inrush_a", "gap_mv"), [(650, 12_000), (200, 6_000)])
def test_a_standing_load_may_leave_a_gap_that_draws_no_arc_and_no_more_than_the_making_current(max_inrush_a, gap_mv):
    """The warm cells and the loop have between 30 and 45 milliohms."""
    changes = {"precharge": {"max_inrush_a": max_inrush_a}}
    box = Box(changes).to("precharging").inrush()
    assert box.stays(459, link_mv=PACK_MV - gap_mv).stays(1).tick(1) == "closing"
    box = Box(changes).to("precharging").inrush()
    assert box.after(560, link_mv=PACK_MV - min(gap_mv * 3 // 2, 12_001)) == "opening"


def test_a_reset_while_the_resistor_conducts_gives_it_its_rest_but_never_leads_to_the_lockout():
    box = Box()
    for _ in range(3):
        box = Box(kept=box.to("precharging").memory.stored)
        assert (box.tick(1), box.after(1999)) == ("cooling", "open")
    assert (box.ask().tick(), box.signal(s.CLOSING_ABANDONED), box.signal(s.PRECHARGE_LOCKED)) == ("open", True, False)
    assert box.tick() == "fault"
    assert box.release().to("closed").tries == (0, 0)


def test_no_reset_and_no_clear_cuts_the_rest_after_a_lockout_short():
    box = Box(precharge_tries=2)
    box.tick(2000)
    box.fail_a_precharge()
    box.fault(kind=f.LOCKOUT).tick()
    box = Box(kept=box.memory.stored)
    assert (box.tries, box.tick(1), box.after(1999)) == ((0, 0), "cooling", "open")
    assert Box(kept=box.memory.stored).tick(1) == "open"
