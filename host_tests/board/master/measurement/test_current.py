"""The current and its zero, from a scripted sensor, to the milliampere.

The small pack may have a zero of up to 11.6 A. Here its sensor may drift by 100 mA, and a flat DC link draws 6.4 A.
"""

from types import SimpleNamespace

import pytest

from cellward.master.measurement.analogue import HIGH_RAIL, LOW_RAIL
from cellward.master.measurement.current import CalibratedShunt, Current, HallSensor
from cellward.master.state import CLOSED, UNLOADING
from cellward.store import layout
from host_tests.board.master.logic import PACK_MV, Kept, healthy_pack, put, settings


class Silent:
    current_ma, fresh = 0, True

    def poll(self, elapsed_ms):
        return self.fresh


@pytest.mark.parametrize(
    ("link_mv", "closed", "short"), [(83_999, True, True), (84_000, True, False), (0, False, False)]
)
@pytest.mark.parametrize("one_more_reading", [True, False])
def test_a_sensor_that_falls_silent_as_the_dc_link_sags_by_an_eighth_has_met_a_short(
    link_mv, closed, short, one_more_reading
):
    pack, sensor = healthy_pack(), Silent()
    put(pack, link_mv=96_000, state=CLOSED if closed else 0)
    current = Current(settings(), pack, sensor, 60, Kept())
    current.sample(10)
    put(pack, link_mv=link_mv)
    if one_more_reading:
        current.sample(10)
    sensor.fresh = False
    seen = [(current.sample(step_ms), pack.measured.confirmed_ma > 3_200_000)[1] for step_ms in (20, 1)]
    assert (seen, pack.measured.current_valid) == ([False, short], True)


@pytest.mark.parametrize(("sum_mv", "valid", "short"), [(83_999, True, True), (84_000, True, False), (0, False, False)])
def test_the_cells_show_that_sag_before_a_pack_divider_has_confirmed_it(sum_mv, valid, short):
    state, sensor = healthy_pack(), Silent()
    put(state, link_valid=False, state=CLOSED)
    current = Current(settings(), state, sensor, 60, Kept())
    current.sample(10)
    put(state.cells, sum_mv=sum_mv, valid=valid)
    sensor.fresh = False
    current.sample(50)
    assert (state.measured.confirmed_ma > 3_200_000) == short


@pytest.mark.parametrize(
    ("late_ms", "pack", "short"),
    [(209, {}, True), (210, {}, False), (100, {"pack_valid": False}, False), (100, {"link_valid": True}, False)],
)
def test_without_a_link_divider_the_cells_next_scan_may_show_that_sag(late_ms, pack, short):
    state, sensor = healthy_pack(), Silent()
    put(state, link_valid=False, link_mv=0, pack_mv=96_000, state=CLOSED)
    current = Current(settings(), state, sensor, 60, Kept())
    current.sample(10)
    sensor.fresh = False
    current.sample(late_ms - 1)
    put(state, pack_mv=83_999, **pack)
    current.sample(1)
    assert (state.measured.confirmed_ma > 3_200_000, state.measured.current_valid) == (short, short)


class Meter:
    """`zero_ma` is a zero that was kept from before."""

    def __init__(self, zero_ma=None, drift_ma=100, capacity_mah=58_000, **contactors):
        config = settings()
        config = config | {"contactors": config["contactors"] | {"inrush_ma": 6400} | contactors}
        config |= {"diagnose": config["diagnose"] | {"drift_ma": drift_ma}}
        config |= {"pack": config["pack"] | {"capacity_mah": capacity_mah}}
        self.pack, self.sensor = healthy_pack(), Silent()
        self.measured = self.pack.measured
        put(self.pack, zero_known=False)
        self.memory = Kept({} if zero_ma is None else {layout.ZERO_MA: layout.ZERO_BIAS_MA + zero_ma})
        self.current = Current(config, self.pack, self.sensor, 30, self.memory)

    def read(self, reading_ma, times=3, **pack):
        """Returns the zero."""
        put(self.pack, **pack)
        self.sensor.current_ma = reading_ma
        for _ in range(times):
            self.current.sample(10)
            self.current.find_zero()
        assert not self.memory.store_now
        return self.current.zero_ma


UNPROVED = {"feedback": False}
TIED = {"link_mv": PACK_MV}


@pytest.mark.parametrize(("capacity_mah", "most_ma"), [(58_000, 11_600), (1000, 2000)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_zero_is_up_to_c_5_and_at_least_2_a(capacity_mah, most_ma, sign):
    for reading_ma, taken in (sign * most_ma, True), (sign * (most_ma + 1), False):
        meter = Meter(capacity_mah=capacity_mah)
        assert (meter.read(reading_ma), meter.measured.current_adrift) == (reading_ma * taken, not taken)
        assert Meter(reading_ma, capacity_mah=capacity_mah).current.zero_ma == reading_ma * taken
        meter = Meter(0, capacity_mah=capacity_mah)
        meter.read(reading_ma, live=True)
        meter.current.note_idle()
        meter.current.accept_zero()
        assert (meter.current.zero_ma, meter.measured.current_ma) == (reading_ma * taken, reading_ma * (not taken))


@pytest.mark.parametrize("contactors", [{}, UNPROVED])
@pytest.mark.parametrize(("change_ma", "moved_ma"), [(100, 25), (-100, -25), (2, 1), (1, 0), (-2, 0), (-3, -1)])
def test_noise_moves_it_a_quarter_of_the_way(contactors, change_ma, moved_ma):
    meter = Meter(500, **contactors)
    meter.read(500, **TIED)
    assert meter.read(500 + change_ma, 2) == 500 + moved_ma
    assert meter.memory.kept(layout.ZERO_MA) - layout.ZERO_BIAS_MA == 500 + moved_ma * (not contactors)


@pytest.mark.parametrize(("change_ma", "moved_ma"), [(200, 50), (-200, -50), (201, 201), (-201, -201)])
def test_more_than_twice_the_drift_is_taken_whole_where_nothing_can_flow(change_ma, moved_ma):
    meter = Meter(500)
    meter.read(500)
    assert meter.read(500 + change_ma, 2) == 500 + moved_ma


@pytest.mark.parametrize("change_ma", [101, -101, 5000])
def test_and_more_than_the_drift_is_not_taken_at_all_where_something_can(change_ma):
    assert Meter(500, **UNPROVED).read(500 + change_ma, **TIED) == 500


@pytest.mark.parametrize(
    ("link", "taken"), [({"link_mv": 92_999}, 1), ({"link_mv": 93_000}, 0), ({"link_valid": False}, 0)]
)
def test_a_dc_link_that_has_left_the_pack_shows_that_the_contacts_are_open(link, taken):
    assert Meter(0, **UNPROVED).read(5000, **link) == 5000 * taken


@pytest.mark.parametrize("busy", [{"live": True}, {"contacts": 1}])
def test_each_idle_stretch_needs_three_readings_of_its_own_and_ends_a_complaint(busy):
    meter = Meter()
    meter.read(20_000)
    assert (meter.read(700, 9, **busy), meter.measured.current_adrift) == (0, False)
    assert (meter.read(700, 2, live=False, contacts=0), meter.read(700, 1)) == (0, 700)


def test_a_reading_that_is_not_valid_is_no_zero():
    meter = Meter()
    meter.read(700, 2)
    meter.sensor.fresh = False
    meter.current.sample(30)
    assert meter.read(700) == 0


@pytest.mark.parametrize(
    ("steps", "anchored"),
    [
        ([(0, 124, {})], False),
        ([(0, 125, {})], True),
        ([(20_000, 125, {})], False),
        ([(0, 3, {}), (0, 1, {"live": True})], True),
        ([(0, 1, {"live": True})], False),
        ([(0, 3, {}), (0, 1, {"contacts": 1})], False),
        ([(0, 125, {}), (0, 1, {"contacts": 1})], True),
    ],
)
def test_a_first_zero_holds_once_it_has_stood_for_125_readings_or_the_pack_has_closed_on_it(steps, anchored):
    meter = Meter(**UNPROVED)
    for reading_ma, times, pack in steps:
        meter.read(reading_ma, times, **TIED | pack)
    meter.read(0, 1, live=False, contacts=1)
    assert meter.read(5000, contacts=0) == (0 if anchored else 5000)


@pytest.mark.parametrize(
    ("reading_ma", "link_mv", "named"),
    [(100, 0, False), (-100, 5999, False), (101, 0, True), (-101, 0, True), (0, 6000, True)],
)
def test_a_sensor_that_has_lost_its_offset_is_no_welded_precharge_relay(reading_ma, link_mv, named):
    meter = Meter(6400, layout="single")
    zero_ma = meter.read(reading_ma, 4, link_mv=link_mv)
    assert (meter.measured.through_resistor, zero_ma) == (named, 6400 if named else reading_ma)


@pytest.mark.parametrize(("readings", "zero_ma"), [(3, 0), (2, 5000)])
def test_so_does_one_that_was_known_before_a_nap_as_it_would_after_a_boot(readings, zero_ma):
    meter = Meter(**UNPROVED)
    meter.read(0, readings, **TIED)
    meter.current.wake()
    assert meter.read(5000) == zero_ma


@pytest.mark.parametrize(
    ("link_mv", "change_ma", "named", "taken"),
    [
        (0, -3200, True, False),
        (0, -3199, False, False),
        (0, -9600, True, False),
        (0, -9601, False, True),
        (79_500, -1100, True, False),
        (79_501, -1100, False, False),
        (PACK_MV, -300, False, True),
        (PACK_MV + 9000, 600, False, True),
    ],
)
def test_half_to_one_and_a_half_times_the_resistors_current_is_a_weld_from_a_sixth_of_the_inrush(
    link_mv, change_ma, named, taken
):
    meter = Meter(500, layout="single")
    assert (meter.read(500 + change_ma, link_mv=link_mv), meter.measured.through_resistor) == (
        500 + change_ma * taken,
        named,
    )


@pytest.mark.parametrize(
    ("meter", "pack", "named"),
    [
        ({"zero_ma": 0, "drift_ma": 2560}, {}, True),
        ({"zero_ma": 0, "drift_ma": 2561}, {}, False),
        ({}, {}, False),
        ({"zero_ma": 0}, {"link_valid": False}, False),
        ({"zero_ma": 0, "drift_ma": 0, "inrush_ma": 0}, {}, False),
    ],
)
def test_that_needs_a_known_zero_a_divider_and_a_sensor_that_resolves_it(meter, pack, named):
    meter = Meter(layout="single", **meter)
    meter.read(-6400 * bool(meter.current._settings.inrush_ma), **pack)
    assert meter.measured.through_resistor == named


def test_forgetting_the_zero_waits_for_the_next_write():
    meter = Meter(500, **UNPROVED)
    meter.current.forget_zero()
    assert meter.read(3000, **TIED) == 3000


@pytest.mark.parametrize(
    ("jump_ma", "link", "believed"),
    [
        (11_601, {"link_mv": 89_999}, True),
        (11_600, {"link_mv": 89_999}, False),
        (11_601, {"link_mv": 90_000}, False),
        (11_601, {"link_mv": 0, "link_valid": False}, False),
    ],
)
def test_a_jump_beyond_any_zero_is_believed_at_once_if_the_dc_link_has_sagged_by_a_sixteenth(jump_ma, link, believed):
    meter = Meter()
    meter.read(1, live=True, state=CLOSED, **TIED)
    assert meter.measured.confirmed_ma == 1
    meter.read(-1 - jump_ma, 1, **link)
    assert meter.measured.confirmed_ma == 1 + jump_ma * believed


def hall():
    pack = healthy_pack()
    put(pack, connected=True, link_mv=PACK_MV)
    analogue = SimpleNamespace(raw=LOW_RAIL, read=lambda: 0)
    return pack, analogue, HallSensor(analogue, pack)


def test_a_hall_sensor_is_valid_between_its_rails_and_at_one_only_with_a_sag_of_a_sixteenth():
    pack, analogue, sensor = hall()
    assert (sensor.current_ma, CalibratedShunt(sensor, 1, 1).current_ma) == (0, 0)
    polled = []
    for analogue.raw in (LOW_RAIL, LOW_RAIL + 1, HIGH_RAIL - 1, HIGH_RAIL):
        polled.append(sensor.poll(10))
    for link_mv, valid in (90_000, True), (89_999, True), (89_999, False):
        put(pack, link_mv=link_mv, current_valid=valid)
        polled.append(sensor.poll(10))
    assert polled == [False, True, True, False, False, True, False]


@pytest.mark.parametrize(("state", "named"), [(1, True), (2, False), (7, False), (8, True)])
def test_beside_the_chargers_path_the_resistors_current_is_named_while_the_loads_path_rests(state, named):
    meter = Meter(0, layout="separate")
    assert (meter.read(-6400, live=True, charge_path=True, state=state), meter.measured.through_resistor) == (0, named)
    meter.read(5000)
    assert not meter.measured.through_resistor


def test_a_sensor_that_stays_silent_becomes_invalid_and_no_late_sag_revives_it():
    state, sensor = healthy_pack(), Silent()
    put(state, link_valid=False, pack_mv=96_000, state=CLOSED)
    current = Current(settings(), state, sensor, 60, Kept())
    current.sample(10)
    sensor.fresh = False
    current.sample(1000)
    assert not state.measured.current_valid
    put(state, pack_mv=50_000)
    current.sample(1)
    assert not state.measured.current_valid


def test_a_reading_that_something_else_has_refused_stays_invalid_until_the_next():
    meter = Meter()
    meter.read(1000)
    meter.sensor.fresh = meter.measured.current_valid = False
    meter.current.sample(1)
    assert not meter.measured.current_valid


def test_a_nap_before_the_first_reading_does_not_loosen_a_stored_zero():
    meter = Meter(0, **UNPROVED)
    meter.current.wake()
    assert meter.read(5000, **TIED) == 0


def test_a_short_is_still_seen_while_the_pack_unloads():
    pack, sensor = healthy_pack(), Silent()
    put(pack, link_mv=96_000, state=UNLOADING)
    current = Current(settings(), pack, sensor, 60, Kept())
    current.sample(10)
    put(pack, link_mv=50_000)
    sensor.fresh = False
    current.sample(30)
    assert pack.measured.confirmed_ma > 3_200_000
