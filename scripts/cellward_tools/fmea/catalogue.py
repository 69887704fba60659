"""Reads the catalogue, and gives the failures that one pack's parts can have."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from cellward_tools.pack.compile import hardware
from cellward_tools.pack.model import Pack
from cellward_tools.schema import Table, validate
from cellward_tools.sim.plant.circuit import leak_ohm
from cellward_tools.tomlfile import read_toml

Event = dict[str, Any]  # the keys of a scenario's event
Place = Literal["bottom", "middle", "top"]
Edge = Literal["middle", "full", "empty", "frost", "hot", "charging"]

_QUANTITY = re.compile(r"(-?[\d.]+) (\w+)")
_CONTACTS = {"main": "positive", "discharge_path": "positive"}


class _Failure(Table):
    event: Event
    mend: Event | None = None
    needs: list[str] = []
    urgent: bool = False
    hides: list[Edge] = []


class _Part(Table):
    name: str
    needs: list[str] = []
    weak_cell: Place = "middle"
    mend: Event | None = None
    failures: dict[str, _Failure]


class Gap(Table):
    """Harm that no firmware could prevent."""

    failures: list[str]
    needs: list[str] = []
    harms: list[str]
    alarms: list[str] = []  # one of which must stand; any of level 3 will do if there are none
    unseen: bool = False
    unseen_in_a_charge: bool = False
    below_c_rate: float | None = None  # a larger current is not excused
    if_unwatched: bool = False  # nor is a failure that a running master had time to see
    reason: str
    hardware: str


class Catalogue(Table):
    format: Literal[1]
    part: list[_Part]
    needs_hardware: list[Gap]


@dataclass(frozen=True)
class Failure:
    part: str
    name: str
    event: Event
    mend: Event
    urgent: bool = False
    hides: tuple[Edge, ...] = ()
    weak_cell: Place = "middle"
    gap: Gap | None = None
    needs: int = 0  # how many things a pack must have for it

    def __str__(self) -> str:
        return f"{self.part} {self.name}"


HEALTHY = Failure("pack", "none", {}, {})


@cache
def catalogue() -> Catalogue:
    path = Path(__file__).with_suffix(".toml")
    return validate(Catalogue, read_toml(path), path)


def failures(pack: Pack) -> list[Failure]:
    has, found = _features(pack), []

    def fitted(needs: list[str]) -> bool:
        return all((need.removeprefix("not ") in has) != need.startswith("not ") for need in needs)

    gaps = {name: gap for gap in catalogue().needs_hardware if fitted(gap.needs) for name in gap.failures}
    for part in catalogue().part:
        for values in _instances(part.name, pack) if fitted(part.needs) else ():
            for name, way in part.failures.items():
                if fitted(way.needs):
                    event, label = _filled(way.event, values), part.name.format_map(values)
                    if "fail" in event:
                        mend = {"repair" if key == "fail" else key: value for key, value in event.items()}
                    else:
                        mend = _filled(part.mend if way.mend is None else way.mend, values)
                    traits = way.urgent, tuple(way.hides), part.weak_cell, gaps.get(f"{label} {name}")
                    found.append(Failure(label, name, event, mend, *traits, len(part.needs + way.needs)))
    return found


def cell_number(pack: Pack, place: Place) -> int:
    """The middle one has both its sense wires on the first chip."""
    return {"bottom": 1, "middle": (len(pack.monitor.layout(pack.series)[0].inputs) + 1) // 2, "top": pack.series}[
        place
    ]


def charger_a(pack: Pack) -> float:
    """What the pack's first charger gives at most."""
    return min(pack.charging.max_current_a or 250, pack.limit["charge_a"])


def _features(pack: Pack) -> set[str]:
    contactors, charging = pack.contactors, pack.charging
    features = {
        "feedback": contactors.feedback,
        "precharge": pack.precharge,
        "two_way": contactors.unplugged_charging,
        "separate": contactors.layout == "separate",
        "one_pole": contactors.layout in ("single", "separate"),
        "no_coils": contactors.layout == "none",
        "plug": charging.kind != "none",
        "reports_short": charging.kind == "elcon" and charging.elcon_layout == "new",
        "multiplexer": pack.monitor.multiplexer != "none",
        "one_thermistor": pack.monitor.sensors - bool(pack.monitor.masked_thermistor) == 1,
        "can_request": pack.vehicle.request != "key",
        "store": pack.storage.kind != "none",
    }
    return {*hardware(pack)["master"], *(name for name, fitted in features.items() if fitted)}


def _instances(name: str, pack: Pack) -> Iterator[dict[str, Any]]:
    """The values that fill in a part's events, for each such part that the pack has."""
    nominal_v, supply_v = pack.series * pack.cell.nominal_v, pack.sensors.nominal_supply_v
    values = {
        "capacity_ah": float(pack.capacity_ah),
        "energy_wh": pack.capacity_ah * nominal_v,
        "current_range_a": float(pack.sensors.current.full_scale_a()),
        "charge_a": float(pack.limit["charge_a"]),
        "charger_a": float(charger_a(pack)),
        "supply_v": float(supply_v),
        "link_ohm": leak_ohm(pack),
        "middle": cell_number(pack, "middle"),
        "top": pack.series,
        "thermistor": 2 if pack.monitor.masked_thermistor == 1 else 1,
    }
    if "{divider}" in name:
        for divider, sensor in pack.sensors.voltages().items():
            usual_v = float(supply_v if divider == "supply_voltage" else nominal_v)
            yield values | {"divider": divider, "divider_v": usual_v, "divider_range_v": float(sensor.full_scale_v)}
    elif "{pole}" in name:
        for pole in pack.contactors.poles:
            yield values | {"pole": pole, "contact": _CONTACTS.get(pole, pole)}
    else:
        yield values


def _filled(template: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(template, dict):
        return {key: _filled(value, values) for key, value in template.items()}
    if not isinstance(template, str):
        return template
    if quantity := _QUANTITY.fullmatch(template):
        value = values[quantity[2]]
        return round(float(quantity[1]) * value, 4 if isinstance(value, float) else None)
    return template.format_map(values)
