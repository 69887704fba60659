"""The pack file's [faults.NAME] tables, and the rows that the firmware's fault engine runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pydantic import Field

from cellward.master.core import faults as engine
from cellward.master.protection import signals
from cellward_tools.cell.profile import CellProfile
from cellward_tools.faults.table import FAULTS, SIGNALS, Fault, Latch, Reaction
from cellward_tools.pack.limits import Limits
from cellward_tools.pack.switching import Contactors
from cellward_tools.schema import Table
from cellward_tools.section import Section

_FIRST_RELEASE_FAULTS = 50
_RECHARGE_PERCENT = 4
_FIELD_DELAY_MS = 1000  # a fault that can wait at all waits until an alternator's field has collapsed
_HIGHEST = signals.UNKNOWN - 1
_STOP_BOTH = engine.NO_CHARGE | engine.NO_DISCHARGE
_REACTIONS = {
    "alarm": 0,
    "stop_charge": engine.NO_CHARGE,
    "stop_discharge": engine.NO_DISCHARGE,
    "stop_both": _STOP_BOTH,
    "open": _STOP_BOTH | engine.OPENS,
}
_LATCHES = {"none": engine.SELF_CLEARING, "release": engine.UNTIL_RELEASED, "service": engine.UNTIL_CLEARED}
_ENDED_BY = {
    "charge": engine.ENDED_BY_CHARGE,
    "discharge": engine.ENDED_BY_DISCHARGE,
    "balancing": engine.ENDED_BY_BALANCING,
}
_COUNTS_PER_UNIT = {"MV": 1000, "MA": 1000, "DECIK": 10, "BP": 100, "PERCENT": 1, "KOHM": 1}


class FaultOverride(Table):
    enabled: bool = True
    """False switches the fault off."""
    reaction: Reaction | None = None
    """alarm, stop_charge, stop_discharge, stop_both or open."""
    delay_s: float | None = Field(None, ge=0, le=60)
    """From the alarm to opening."""
    debounce_s: float | None = Field(None, ge=0, le=60)
    """How long the condition must hold."""
    recover_s: float | None = Field(None, ge=0.1, le=600)
    """How long it must be gone."""
    hysteresis: float | None = Field(None, ge=0, le=100)
    """In the unit of the fault's limit."""
    latch: Latch | None = None
    """none, release (until the close request is withdrawn) or service (until it is cleared)."""
    tool_clears: bool | None = None
    """A tool on the bus or the console may end its latch. Default: only if the pack has no reset button."""

    def applied_to(self, fault: Fault) -> Fault:
        changes = self.model_dump(exclude_none=True, exclude={"enabled"})
        for name in ("delay", "debounce", "recover"):
            if f"{name}_s" in changes:
                changes[f"{name}_ms"] = round(changes.pop(f"{name}_s") * 1000)
        fault = replace(fault, **changes)
        # An opening that could call itself off would chatter the contactors.
        chatters = fault.reaction == "open" and fault.latch == "none" and not fault.may_retry
        return replace(fault, latch="release") if chatters else fault


def defaults_for(fault: Fault, contactors: Contactors, reach_v: Mapping[str, float], warns: bool) -> Fault:
    """A fault's default timing and latch in this pack. `reach_v` is, by limit, what a little charge adds to it.

    `warns`: the pack has an output with which to stop an alternator.
    """
    if warns and contactors.unplugged_charging and fault.delay_ms:
        fault = replace(fault, delay_ms=max(fault.delay_ms, _FIELD_DELAY_MS))
    if contactors.fault_delay_s is not None:
        fault = replace(fault, delay_ms=min(fault.delay_ms, round(contactors.fault_delay_s * 1000)))
    if contactors.layout == "none":  # nobody can withdraw a request here
        latch: Latch = "none" if fault.crew_opens else "service" if fault.reaction == "open" else fault.latch
        fault = replace(fault, latch=latch, may_retry=fault.crew_opens)
    elif contactors.unplugged_charging and fault.two_way_retries:
        fault = replace(fault, latch="none", may_retry=True, hysteresis=fault.two_way_hysteresis or fault.hysteresis)
    return replace(fault, hysteresis=min(fault.hysteresis, reach_v.get(fault.below or "", fault.hysteresis)))


def within_reach_v(cell: CellProfile, series: int, limits: Mapping[str, float]) -> dict[str, float]:
    """How far 4 % of its capacity lifts a cell, or the pack, above each low limit.

    A wider hysteresis would be out of an LFP cell's reach, whose curve is flat from there on.
    """
    curve_v = [cell.ocv_v(percent) for percent in range(101)]
    reach = {}
    for key, cells in ("cell_low_v", 1), ("cell_very_low_v", 1), ("pack_low_v", series), ("pack_very_low_v", series):
        percent = sum(volts <= limits[key] / cells for volts in curve_v)
        reach[key] = round(max(cells * curve_v[min(percent + _RECHARGE_PERCENT, 100)] - limits[key], 0), 3)
    return reach


def _window(fault: Fault, limits: Mapping[str, float]) -> list[int]:
    """The signal trips outside the first two bounds, and recovers inside the last two."""
    if fault.limit_key is None:
        return [0, 0, 0, 0]
    counts = _COUNTS_PER_UNIT[fault.signal.rpartition("_")[2]]
    zero = signals.ZERO_C_DECIK if fault.signal in ("TEMP_MAX_DECIK", "TEMP_MIN_DECIK") else 0
    trip, margin = round(limits[fault.limit_key] * counts) + zero, round(fault.hysteresis * counts)
    return [0, trip, 0, max(0, trip - margin)] if fault.above else [trip, _HIGHEST, trip + margin, _HIGHEST]


def _reaction(fault: Fault) -> int:
    reaction = _REACTIONS[fault.reaction]
    if reaction:
        reaction |= sum(_ENDED_BY[cure] for cure in fault.cured_by)
    if fault.tool_clears is not None:
        reaction |= engine.TOOL_MAY_CLEAR if fault.tool_clears else engine.TOOL_MAY_NOT_CLEAR
    return reaction | engine.PULSES_ADD_UP * fault.pulses_add_up


def _row(fault: Fault, limits: Mapping[str, float], enabled: bool) -> list[int]:
    window = _window(fault, limits) if enabled else [0, _HIGHEST, 0, _HIGHEST]
    outcome = [fault.level, _LATCHES[fault.latch], _reaction(fault), fault.delay_ms]
    return [list(SIGNALS).index(fault.signal), *window, fault.debounce_ms, fault.recover_ms, *outcome]


def compile_faults(
    table: Sequence[Fault], overrides: Mapping[str, FaultOverride], limits: Mapping[str, float], power_up_releases: bool
) -> Section:
    rows = [_row(fault, limits, overrides.get(fault.name, FaultOverride()).enabled) for fault in table]
    names = " ".join(fault.name for fault in table)
    return Section({"names": names, "rows": rows, "power_up_releases": power_up_releases})


def later_rows() -> dict[str, list[int]]:
    """The rows that the firmware runs for the faults that an older image lacks."""
    limits = Limits().model_dump(exclude_none=True)
    later = (FaultOverride().applied_to(fault) for fault in FAULTS[_FIRST_RELEASE_FAULTS:])
    return {f.name: _row(f, limits, f.limit_key in (None, *limits) and not f.off_on_older_images) for f in later}
