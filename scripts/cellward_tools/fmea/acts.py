"""What an owner does with a pack. Each act goes by what can be seen from outside, and gives up in time."""

import numpy as np

from cellward_tools.fmea.catalogue import charger_a
from cellward_tools.fmea.trial import Trial
from cellward_tools.pack.model import Pack
from cellward_tools.sim.cells import for_cell

_BOOT_S = 6
_FIRST_SWEEP_S = 2.5  # until the master has seen every cell
_HANDSHAKE_S = 20
_RECOVERY_S = 6
_LAMP_S = 2  # for the fault lamp to go out after a clear
_LONGEST_BACK_OFF_S = 700
_APPROACH_S = 15
_HAND_S = 0.5  # from the key or one plug to the next plug


def soc_percent_at(pack: Pack, cell_v: float, current_a: float, celsius: float = 25) -> float:
    """The charge from which this current takes a true cell to that voltage in a quarter of a minute."""
    socs = np.linspace(-0.02, 1.05, 215)
    cells = for_cell(pack.cell, len(socs), pack.battery.parallel, spread=0, temperature_c=celsius)
    cells.soc[:] = socs
    volts = np.maximum.accumulate(cells.preview(_APPROACH_S, current_a))
    return round(100 * float(np.interp(cell_v, volts, socs)), 2)


def can_charge(pack: Pack) -> bool:
    return pack.charging.kind != "none" or pack.contactors.unplugged_charging


def source_a(pack: Pack) -> float:
    """What charges the pack: its charger, the sun, or else the vehicle's brakes."""
    return charger_a(pack) if pack.charging.kind != "none" else min(pack.limit["charge_a"], pack.capacity_ah / 4)


def watts(pack: Pack, c_rate: float) -> float:
    return round(c_rate * pack.capacity_ah * pack.series * pack.cell.nominal_v, 1)


def boot(trial: Trial) -> None:
    trial.until(lambda: trial.bms.state not in ("silent", "starting"), _BOOT_S)
    if trial.pack.outputs.ams_ok:  # a request that comes while the shutdown circuit is open is rightly refused
        trial.until(lambda: trial.bms.pins.get("ams_ok"), 1)
    trial.wait(_FIRST_SWEEP_S)


def close_shutdown_circuit(trial: Trial) -> None:
    if not trial.world.rig.shutdown.switches_closed:
        trial.do(repair="shutdown_circuit")


def ask(trial: Trial) -> None:
    close_shutdown_circuit(trial)
    if not trial.world.rig.vehicle.request:
        trial.do(request=True)


def in_service(trial: Trial) -> bool:
    bms = trial.bms
    charging = trial.circuit.current_a > trial.pack.capacity_ah / 200
    return charging or bool(trial.circuit.connected and bms.state == "closed" and not bms.pins.get("precharge"))


def await_service(trial: Trial, extra_s: float = 0) -> bool:
    """An owner who sees the fault lamp does not wait long."""
    pack, since_s = trial.pack, trial.world.time_s

    def refused() -> bool:
        return not extra_s and trial.bms.state == "fault" and trial.world.time_s > since_s + 1

    trial.until(lambda: in_service(trial) or refused(), _BOOT_S + pack.precharge_timeout_s + extra_s)
    return in_service(trial)


def switch_on(trial: Trial) -> None:
    ask(trial)
    await_service(trial)


def switch_off(trial: Trial) -> None:
    trial.do(request=False, current_a=0.0)
    trial.until(lambda: not trial.circuit.connected, trial.pack.contactors.unload_timeout_s + 1)


def offer_charge(trial: Trial, dc: bool = False) -> None:
    pack = trial.pack
    close_shutdown_circuit(trial)
    if pack.charging.kind != "none":
        if trial.world.rig.vehicle.request:
            switch_off(trial)
            trial.wait(_HAND_S)
        trial.do(**{"dc_plug" if dc else "plug": True})
    elif pack.contactors.unplugged_charging:
        trial.do(solar_a=source_a(pack), request=True)
    else:
        trial.do(current_a=source_a(pack), request=True)


def await_charge(trial: Trial) -> bool:
    """Until current flows into the cells or the heater."""
    least_a = source_a(trial.pack) / 5
    timeout_s = _HANDSHAKE_S + trial.pack.precharge_timeout_s
    return trial.until(lambda: trial.circuit.current_a > least_a or trial.bms.pins.get("heater"), timeout_s)


def unplug(trial: Trial) -> None:
    rig = trial.world.rig
    if plugs := {key: False for key in ("plug", "dc_plug") if trial.referee.given.get(key)}:
        trial.do(**plugs)
        if rig.plugged:  # the lock holds it
            trial.do(inlet={"button": True})
            trial.until(lambda: not rig.plugged, _HANDSHAKE_S)
            trial.do(inlet={"button": False})
        trial.wait(_HAND_S)
        trial.until(lambda: not trial.circuit.connected, trial.pack.contactors.unload_timeout_s + 1)


def stop_everything(trial: Trial) -> None:
    off = {"request": False, "current_a": 0.0, "load_w": 0.0, "solar_a": 0.0, "alternator_a": 0.0}
    if standing := {key: value for key, value in off.items() if trial.referee.given.get(key)}:
        trial.do(**standing)
        trial.wait(_HAND_S)
    unplug(trial)
    trial.until(lambda: not trial.circuit.connected, trial.pack.contactors.unload_timeout_s + 1)


def fall_asleep(trial: Trial) -> None:
    if parking := trial.pack.parking:
        if trial.pack.contactors.layout == "none":  # whose master stays awake while the relays could close
            trial.do(fail="shutdown_circuit")
        trial.until(lambda: trial.world.asleep, parking.after_s + 30)
        trial.wait(15)  # the parking circuit runs on for 10 s


def clear_faults(trial: Trial) -> None:
    if trial.pack.sensors.reset_button:
        trial.do(reset_button=True)
        trial.wait(0.4)
        trial.do(reset_button=False)
    else:
        trial.do(clear_faults=True)
    trial.wait(0.4)


def find_way_back(trial: Trial) -> None:
    """Mends the failure, and does what the manual says: withdraw the request, clear the faults, charge, restart."""
    pack, referee = trial.pack, trial.referee
    stop_everything(trial)
    trial.mend()
    if trial.world.rig.plugged:  # the failure held the plug
        trial.do(plug=True)
        unplug(trial)
    if _needs_more_than_mending(trial):
        return
    for restart in (False, True):
        if restart:
            stop_everything(trial)
            trial.do(reset=True, request=True)  # the key keeps a master that parks awake
        trial.wait(_RECOVERY_S)
        if restart:  # no latch that restricts the pack is cleared while any path is closed
            switch_off(trial)
            trial.until(lambda: not trial.bms.pins.get("charge_path"), _RECOVERY_S)
        if trial.bms.fault_level or restart:
            clear_faults(trial)
            trial.until(lambda: trial.bms.fault_level < 3, _LAMP_S)
        cooling_s = pack.precharge.cool_down_s if pack.precharge else 1
        patience_s = _LONGEST_BACK_OFF_S if restart else cooling_s
        if referee.low_v > pack.limit["cell_empty_v"] + 0.3 or not restart:
            ask(trial)
            if await_service(trial, patience_s if restart or trial.bms.state == "cooling" else 0):
                return
        if can_charge(pack):
            offer_charge(trial)
            if await_service(trial, _HANDSHAKE_S + patience_s):
                return
    if not trial.over:
        standing = ", ".join(sorted(trial.bms.faults)) or f"the state {trial.bms.state}"
        trial.strand(f"mended, cleared and restarted, the pack stays open with {standing}")


def _needs_more_than_mending(trial: Trial) -> bool:
    """The true cells forbid any use, so there is no way back to look for."""
    referee, limit = trial.referee, trial.pack.limit
    drained = referee.low_v < limit["cell_empty_v"] + 0.3
    chargeable = can_charge(trial.pack) and limit["charge_min_c"] + 5 < referee.low_c < limit["charge_max_c"] - 5
    tripped_low = trial.pack.contactors.layout == "none" and referee.low_v < limit["cell_very_low_v"] + 0.3
    hot = referee.high_c > limit["temperature_very_high_c"] - 6
    return hot or tripped_low or referee.high_v > limit["cell_very_high_v"] or (drained and not chargeable)
