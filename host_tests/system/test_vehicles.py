"""The shipped packs of other layouts, as their owners would use them."""

import pytest

from cellward_tools.pack.model import load_pack
from cellward_tools.pack.review import review
from cellward_tools.pack.rules.switching import blind_spots
from cellward_tools.sim.scenario import load_scenario
from cellward_tools.sim.world import World
from host_tests.rigs import closed_world, new_world, small_pack

NO_DIVIDER = {"sensors": {"link_voltage": None}, "precharge": None}
SEPARATE = {"contactors": {"layout": "separate"}}


def boat(**changes):
    return load_pack("boat_16", **changes)


@pytest.mark.slow
@pytest.mark.parametrize("days", [1.5, pytest.param(7, marks=pytest.mark.long)])
def test_the_boat_cycles_for_a_week_without_opening(days):
    world = World(boat(), load_scenario("boat_week"), step_s=10)
    world.run_to(days * 86_400)
    assert (world.bms.state, len(world.bms.times_s("pin", "main"))) == ("closed", 1)
    assert not [entry for entry in world.bms.timeline if entry.kind == "fault" and entry.value != "(level 1)"]
    error = world.bms.signal("Soc") - world.rig.true_soc_percent()
    assert abs(error) <= world.bms.signal("SocBound")


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, NO_DIVIDER, SEPARATE], ids=["as shipped", "no divider", "separate"])
def test_an_empty_boat_comes_back_when_the_sun_does(changes):
    world = closed_world(boat(**changes), 5, soc_percent=2)
    world.apply(load_w=600)
    assert world.run_until(lambda: world.bms.state == "fault", 3000)
    world.run_for(7200)
    assert world.run_until(lambda: not world.rig.circuit.connected, 30)  # without a divider, it may be trying again
    assert world.rig.cell_v.min() > 2.25
    empty_ah = world.rig.charged_ah
    world.apply(solar_a=60, load_w=600 * (changes is not SEPARATE))
    world.run_for(3600)
    assert world.bms.state == "closed" and world.bms.discharge_limit_a > 0
    assert world.rig.charged_ah > empty_ah + 30


def test_a_sagging_supply_gives_the_alternator_time_to_stop():
    world = closed_world(boat(), 0.05)
    world.apply(alternator_a=100)
    world.run_for(3)
    assert world.rig.circuit.current_a > 50
    world.apply(supply_v=8)
    assert world.run_until(lambda: world.bms.state == "fault", 3)
    assert "supply_low" in world.bms.faults and not world.rig.house.load_dumps


def test_a_boat_that_reset_at_night_with_its_loads_on_is_locked_out_only_until_sunrise():
    world = closed_world(boat(), 2)
    world.apply(load_w=600, reset=True)
    assert world.run_until(lambda: "precharge_locked" in world.bms.faults, 60)
    world.run_for(600)
    world.apply(solar_a=30)
    assert world.run_until(lambda: world.bms.state == "closed", 20)


@pytest.mark.slow
@pytest.mark.parametrize(("obeys", "solar_a"), [(True, 40), (False, 17), (False, 40)])
@pytest.mark.parametrize("changes", [{}, SEPARATE, NO_DIVIDER], ids=["single", "separate", "no divider"])
def test_a_boat_takes_no_charge_in_frost_and_has_its_loads_back_by_dusk(changes, obeys, solar_a):
    world = closed_world(boat(**changes), 5, temperature_c=-8, soc_percent=50)
    world.apply(solar_a=solar_a, solar_obeys=obeys)
    world.run_for(3600)
    stays_closed = obeys or changes is SEPARATE
    assert world.rig.charged_ah < (0.01 if stays_closed else 0.9)
    assert bool(world.bms.times_s("state", "opening")) != stays_closed
    world.apply(solar_a=0)
    assert world.run_until(lambda: world.bms.state == "closed", 700)


def test_separate_paths_keep_the_loads_through_an_over_voltage_unless_they_charge_too():
    world = closed_world(boat(**SEPARATE), 0.25)
    world.apply(cells=[5], cell_v=3.7, solar_a=40, solar_obeys=False, current_a=-20)
    world.run_for(5)
    assert (world.bms.pins["discharge_path"], world.bms.pins["charge_path"], world.rig.circuit.current_a < -19) == (
        1,
        0,
        1,
    )
    world.apply(current_a=140, obey_limits=False)
    assert world.run_until(lambda: not world.rig.circuit.connected, 9)


@pytest.mark.parametrize("part", ["positive_welded", "charge_path_welded"])
def test_a_weld_in_either_path_is_found(part):
    world = closed_world(boat(**SEPARATE), 0.25)
    world.run_for(1)
    world.apply(fail=part, request=False)
    assert world.run_until(lambda: "contactor_welded" in world.bms.faults, 3)


def small_formula():
    """The shipped accumulator's settings, on one segment."""
    monitor = {"chips_per_board": 2, "segments": [28]}
    sensors = {"link_voltage": {"full_scale_v": 140}}
    return load_pack(
        "formula_140", battery={"series": 28}, monitor=monitor, sensors=sensors, precharge={"resistor_ohm": 200}
    )


def test_the_ok_line_drops_for_a_fault_and_only_the_reset_button_restores_it():
    world = closed_world(small_formula(), 0.05)
    world.run_for(3)
    pins = world.bms.pins
    world.apply(cells=[20], cell_v=4.21)
    assert world.run_until(lambda: not pins["ams_ok"], 0.3) and pins["fault_lamp"]
    for event in (
        {"reset_button": True},
        {"cell_release": True},
        {"request": False},
        {"reset": True},
        {"request": True},
    ):
        world.apply(**event)
        assert not world.run_until(lambda: pins["ams_ok"], 3)
    world.apply(reset_button=False)
    world.run_for(0.2)
    world.apply(reset_button=True)
    assert world.run_until(lambda: pins["ams_ok"], 0.5) and not pins["fault_lamp"]


def test_the_crew_may_open_the_shutdown_circuit_and_a_relay_that_stays_closed_is_a_weld():
    world = closed_world(small_formula(), 0.05)
    world.apply(fail="shutdown_circuit")
    world.run_for(2)
    assert (world.bms.state, world.bms.faults, world.bms.pins["ams_ok"]) == ("open", set(), 1)
    world.apply(fail="negative_welded")
    assert world.run_until(lambda: "contactor_welded" in world.bms.faults and not world.bms.pins["ams_ok"], 0.5)


def test_the_accumulator_gives_80_kw_and_no_more():
    world = closed_world(load_pack("formula_140"), 0.05, soc_percent=95)
    world.apply(current_a=-300)
    world.run_for(3)
    assert 78_000 < -world.rig.circuit.current_a * world.rig.circuit.pack_v < 80_200
    assert world.bms.faults == set()


def test_an_accumulator_on_its_charger_charges():
    world = new_world(small_formula(), 0.25)
    world.apply(plug=True)
    assert world.run_until(lambda: world.rig.circuit.current_a > 5, 40) and not world.bms.faults


@pytest.mark.parametrize("allowed", [True, False])
def test_balancing_while_open_can_be_forbidden(allowed):
    world = new_world(small_pack(contactors={"balance_while_open": allowed}), 0.25)
    world.run_for(1)
    assert world.master.estimator.may_balance == allowed
    world.apply(request=True)
    world.run_for(2)
    assert world.master.estimator.may_balance


def test_coils_that_lose_their_supply_in_the_shutdown_circuit_are_no_fault():
    world = new_world(
        small_pack(sensors={"shutdown_circuit": True}, outputs={"ams_ok": True, "dcdc_enable": True}), 0.01
    )
    assert world.run_until(lambda: world.rig.shutdown.closed and world.bms.state == "open", 1)
    world.apply(request=True)
    world.run_for(1)
    assert world.bms.times_s("pin", "dcdc_enable", "on") >= world.bms.times_s("pin", "positive", "on")
    world.apply(fail="shutdown_circuit")
    world.run_for(1)
    world.apply(repair="shutdown_circuit")
    world.run_for(1)
    assert (world.bms.faults, world.rig.circuit.connected, world.bms.pins["dcdc_enable"]) == (set(), False, 0)


def test_the_bms_can_run_from_a_48_v_pack():
    world = closed_world(boat(sensors={"nominal_supply_v": 48, "supply_voltage": {"full_scale_v": 66}}), 0.25)
    for supply_v, faults in ((42, set()), (59, set()), (33, {"supply_low"})):
        world.apply(supply_v=supply_v)
        world.run_for(1)
        assert world.bms.faults == faults


@pytest.mark.parametrize(
    ("pack", "changes", "words"),
    [
        ("boat_16", {}, "no second pole"),
        ("boat_16", NO_DIVIDER, "closes onto any short"),
        ("boat_16", NO_DIVIDER, "cannot see a charger"),
        ("boat_16", {"contactors": {"feedback": False}}, "only if current flows"),
        ("formula_140", {}, "only drops its OK line"),
        ("formula_140", {"contactors": {"feedback": False}}, "sees no relay"),
    ],
)
def test_check_says_what_a_layout_cannot_detect(pack, changes, words):
    assert any(words in note for note in blind_spots(load_pack(pack, **changes)))
    assert not list(blind_spots(load_pack("car_96")))


@pytest.mark.parametrize(
    ("pack", "changes", "kind", "words"),
    [
        ("formula_140", {"outputs": {"ams_ok": False}}, "errors", "nothing could open"),
        ("car_96", {"contactors": {"two_way": True}}, "errors", "two_way needs"),
        ("formula_140", {"charging": {"kind": "gbt27930"}}, "errors", "drives no coil"),
        ("boat_16", {"storage": {"kind": "flash"}}, "warnings", "never opens"),
        ("car_96", {"contactors": {"layout": "single"}}, "warnings", "one pole always"),
        ("single_12", {"thermal": {"heater_w": 1500}}, "warnings", "only above -14 C"),
        ("single_12", {"thermal": {"heater_w": 4000}}, "warnings", "can feed it never"),
    ],
)
def test_check_objects(pack, changes, kind, words):
    assert any(words in line for line in getattr(review(load_pack(pack, **changes)), kind))


def test_a_broken_feedback_wire_does_not_hide_an_over_current():
    world = closed_world(small_formula(), 0.05)
    world.rig.master_wiring.inputs["positive_feedback"] = lambda now_us: 0
    world.apply(reset=True, request=False)
    world.run_for(1)
    world.apply(request=True, current_a=-200, obey_limits=False)
    assert world.run_until(lambda: world.rig.circuit.connected, 2)
    assert world.run_until(lambda: not world.bms.pins["ams_ok"], 0.5)
