"""Judges whether a healthy pack does its job: no harm is done here, but its owner would switch the BMS off."""

import math
from collections import deque

from cellward_tools.fmea.referee import Referee, heeds_limits

CLOSINGS, CLOSINGS_S = 12, 1800
OFFER_S, RETRY_S = 180, 900
CHECK_S, OVERTIME_S = 40, 60
SETTLED_GAP_PERCENT = 8

NUISANCES = {
    "cycling": f"A contactor closes over {CLOSINGS} times in {CLOSINGS_S // 60} minutes in which nobody does anything.",
    "charge_not_taken": f"Mild cells under 85 % take no charge from a plug for {OFFER_S // 60} minutes, or from a "
    f"charger that is always connected for {RETRY_S // 60}.",
    "blackout": f"A two-way pack above 20 % denies its loads a supply for {RETRY_S // 60} minutes, though a precharge "
    f"would come within {SETTLED_GAP_PERCENT} %. Or the loads' own path opens for what a charger does.",
    "awake": f"A parked master stays awake {OVERTIME_S} s too long after use, or for {CHECK_S} s at a check.",
    "warning": "A fault is raised while the cells are well inside their limits, and everything obeys them.",
}
# In a coarse run a load follows its limit one step late, which is enough for these.
_BY_LAG = ("charge_current_high", "discharge_current_high", "limit_ignored")
_WAKING_S = 2  # a master that has been woken is still silent for a moment
_CONTACTORS = ("positive", "main", "discharge_path", "charge_path", "dc_charge")


class Nuisance:
    """Call `watch` after the referee's. It reports through the referee, and only while `healthy` is set."""

    def __init__(self, referee: Referee) -> None:
        self._referee, self._world = referee, referee.world
        self.healthy = True
        self._entries = 0
        self._closings: dict[str, deque[float]] = {name: deque(maxlen=CLOSINGS + 1) for name in _CONTACTORS}
        self._since_s: dict[str, float] = {}
        self._used_s = self._strained_s = 0.0
        self._slept = self._overloaded = self._stopped = False

    def watch(self) -> None:
        world, rig = self._world, self._world.rig
        entries, self._entries = world.bms.timeline[self._entries :], len(world.bms.timeline)
        if not self.healthy:
            self._since_s.clear()
            return
        # A load that overdraws the pack trips it like a breaker. That a good one does not is the rule on warnings.
        tripped = not rig.shutdown.switches_closed or "discharge_current_very_high" in world.bms.faults
        self._stopped = rig.vehicle.request and (self._stopped or tripped)
        if self._strained():
            self._strained_s = world.time_s
        for entry in entries:
            if entry.kind == "scenario":
                self._used_s, self._slept = entry.time_s, False
                for times_s in self._closings.values():
                    times_s.clear()
            elif entry.kind == "fault" and not self._strained_s and entry.name not in _BY_LAG:
                self._referee.report("warning", f"a healthy pack raised {entry.name}")
            elif entry.kind == "pin" and entry.name in self._closings:
                self._on_contactor(entry.name, entry.value == "on")
        self._watch_charge()
        self._watch_supply()
        self._watch_sleep()

    def pending(self, name: str) -> bool:
        """It is wrong now, and will be a finding if it stays so."""
        return name in self._since_s

    def _lasts(self, name: str, wrong: object, most_s: float) -> bool:
        if not wrong:
            self._since_s.pop(name, None)
            return False
        return self._world.time_s - self._since_s.setdefault(name, self._world.time_s) > most_s

    def _strained(self) -> bool:
        """There is a true reason for a warning."""
        referee, rig, limit = self._referee, self._world.rig, self._world.pack.limit
        heedless = referee.charged_heedlessly or (rig.vehicle.wanted_a and not heeds_limits(rig.pack))
        feeds_in = rig.house.inverter.options.feed_in_a and rig.circuit.current_a < -rig.pack.capacity_ah / 50
        heedless = heedless or (feeds_in and not self._world.bms.discharge_limit_a)
        loaded = rig.circuit.load_w and not rig.circuit.connected
        return bool(
            heedless
            or (rig.plugged and (referee.given.get("reset") or self._charger_stopped()))
            or (loaded and (self._gap_percent() > SETTLED_GAP_PERCENT or not rig.vehicle.request))
            or not rig.shutdown.switches_closed
            or referee.low_v < limit["cell_empty_v"] + 0.05
            or referee.high_v - referee.low_v > 0.1
            or rig.true_soc_percent() < limit["soc_low_percent"] + 15
            or not limit["temperature_low_c"] + 2 < referee.low_c < referee.high_c + 2 < limit["temperature_high_c"]
        )

    def _charger_stopped(self) -> bool:
        site = self._world.rig.charging
        return any(each and each.options.stopped for each in (site.charger, site.dc_charger))

    def _gap_percent(self) -> float:
        """Where the standing load holds a precharge."""
        circuit = self._world.rig.circuit
        if circuit.resistor_ohm == math.inf:
            return 0
        share = circuit.load_w * circuit.resistor_ohm / circuit.pack_v**2
        return 50 * (1 - math.sqrt(1 - 4 * share)) if share < 0.25 else 100

    def _may_discharge(self) -> bool:
        rig, referee, limit = self._world.rig, self._referee, self._world.pack.limit
        mild = limit["temperature_low_c"] < referee.low_c and referee.high_c < limit["temperature_high_c"] - 5
        return mild and float(rig.cells.soc.min()) > 0.2 and rig.vehicle.request and not self._stopped

    def _on_contactor(self, name: str, closed: bool) -> None:
        now_s, times_s = self._world.time_s, self._closings[name]
        if closed:
            times_s.append(now_s)
            if len(times_s) > CLOSINGS and now_s - times_s[0] < CLOSINGS_S:
                self._referee.report("cycling", f"{name} closed {len(times_s)} times in {now_s - times_s[0]:.0f} s")
        elif name == "discharge_path" and self._may_discharge() and now_s - self._used_s > 0.5:
            rig = self._world.rig
            if not (rig.plugged or (rig.vehicle.wanted_a and not heeds_limits(rig.pack))):
                self._referee.report("blackout", "the loads' path opened, though the cells could supply them")

    def _watch_charge(self) -> None:
        rig, pack, referee = self._world.rig, self._world.pack, self._referee
        point, given = rig.charging.point, referee.given
        plugged = rig.plugged and not self._charger_stopped() and not (point and point.plugged and not point.offered_a)
        spare_a = given.get("solar_a", 0) - rig.circuit.load_w / rig.circuit.pack_v + min(rig.vehicle.wanted_a, 0)
        sunny = spare_a > pack.capacity_ah / 50 and rig.vehicle.request
        mild = pack.limit["charge_min_c"] + 16 < referee.low_c and referee.high_c < pack.limit["charge_max_c"] - 6
        # Only a person may end a trip of the OK line, an emergency stop or a lockout of the one path.
        needs_person = pack.contactors.layout == "none" and not self._world.bms.pins.get("ams_ok")
        needs_person |= self._stopped or not rig.shutdown.switches_closed or (plugged and self._overloaded)
        # A reset stops a CHAdeMO station, and trips the relays of a vehicle that drives its own.
        needs_person |= bool(given.get("reset")) and (
            rig.shutdown.tripped or (plugged and pack.charging.dc_kind == "chademo")
        )
        # A DC station ends its session if the sun has moved the pack from the voltage that was agreed.
        failed = "charger_failed" in self._world.bms.faults
        needs_person |= bool(plugged and spare_a > 0 and pack.charging.dc_kind != "none" and failed)
        refused = rig.circuit.current_a < pack.capacity_ah / 200 and mild and not needs_person
        refused = refused and float(rig.cells.soc.max()) < 0.85 and referee.low_v > pack.limit["cell_damaged_v"] + 0.3
        if self._lasts("offer", refused and (plugged or sunny), OFFER_S if plugged else RETRY_S):
            referee.report("charge_not_taken", f"a charge on offer was not taken at {rig.true_soc_percent():.0f} %")

    def _watch_supply(self) -> None:
        world, circuit = self._world, self._world.rig.circuit
        self._overloaded = not circuit.connected and (self._overloaded or self._gap_percent() > SETTLED_GAP_PERCENT)
        if world.pack.contactors.unplugged_charging and world.pack.contactors.layout != "none":
            dark = not (circuit.connected and world.bms.discharge_limit_a) and not self._overloaded
            if self._lasts("dark", dark and not world.rig.plugged and self._may_discharge(), RETRY_S):
                self._referee.report("blackout", f"the loads had no supply at {world.rig.true_soc_percent():.0f} %")

    def _watch_sleep(self) -> None:
        world, rig, parking = self._world, self._world.rig, self._world.pack.parking
        if not parking:
            return
        self._slept |= world.asleep and world.time_s - self._used_s > _WAKING_S
        busy = rig.vehicle.request or rig.circuit.connected or world.bms.pins.get("fan")
        busy = busy or (world.pack.contactors.layout == "none" and rig.shutdown.switches_closed)
        if busy or rig.monitors.coarse_bleed_share.any():
            self._used_s, self._slept = world.time_s, False
        too_long = self._lasts("check", self._slept and not world.asleep, CHECK_S)
        # A charger's own handshake and retries come before the idle time.
        idle_s = parking.after_s + OVERTIME_S + OFFER_S * rig.plugged
        if too_long or not (self._slept or world.time_s - self._used_s < idle_s):
            self._referee.report("awake", "a check of the cells did not end" if too_long else "the master never slept")
