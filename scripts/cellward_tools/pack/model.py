"""The pack file as a whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from cellward_tools import resources
from cellward_tools.cell.profile import CellProfile, load_cell
from cellward_tools.cell.settings import Balancing, Estimation
from cellward_tools.errors import UserError
from cellward_tools.faults.table import FAULTS, FAULTS_BY_NAME, Fault
from cellward_tools.pack.charging import Charging
from cellward_tools.pack.house import House
from cellward_tools.pack.limits import Limits
from cellward_tools.pack.monitor import Monitor, Thermistor
from cellward_tools.pack.outputs import Outputs
from cellward_tools.pack.parking import Parking
from cellward_tools.pack.reactions import FaultOverride, defaults_for, within_reach_v
from cellward_tools.pack.sensors import Sensors
from cellward_tools.pack.settings import Settings
from cellward_tools.pack.storage import Storage
from cellward_tools.pack.switching import Contactors, Precharge
from cellward_tools.pack.thermal import Thermal
from cellward_tools.pack.vehicle import Vehicle
from cellward_tools.schema import Table, validate
from cellward_tools.tomlfile import read_toml

DEFAULT_PACK = "car_96"


class Battery(Table):
    cell: str
    """A shipped cell profile, or a profile's file relative to this one."""
    series: int = Field(ge=3, le=192)
    """Cells in series."""
    parallel: int = Field(1, ge=1, le=500)
    """Cells in parallel."""


class Pack(Table):
    format: Literal[1]
    """Version of the file format."""
    name: str = Field(min_length=1, max_length=32)
    """Shown in reports, on the console and over UDS."""
    battery: Battery
    """The cells."""
    monitor: Monitor = Monitor()
    """The monitor chips and their boards."""
    thermistor: Thermistor = Thermistor()
    """The temperature sensors."""
    sensors: Sensors
    """The master's inputs."""
    precharge: Precharge | None = None
    """The precharge circuit. Only the layout both_poles must have one."""
    contactors: Contactors = Contactors()
    """The main contactors."""
    limits: Limits = Limits()
    """Thresholds and ratings."""
    faults: dict[str, FaultOverride] = {}
    """Changes to a fault's reaction and timing, as [faults.NAME]."""
    vehicle: Vehicle = Vehicle()
    """The vehicle bus and the close request."""
    thermal: Thermal = Thermal()
    """Fan and heater."""
    outputs: Outputs = Outputs()
    """Pins that follow a condition."""
    charging: Charging = Charging()
    """The charger."""
    house: House = House()
    """Charge stages, and the request for a grid charge, for chargers that are always connected."""
    balancing: Balancing = Balancing()
    """Passive balancing."""
    estimation: Estimation = Estimation()
    """What the estimator assumes."""
    parking: Parking | None = None
    """With this table, an idle master sleeps."""
    storage: Storage = Storage()
    """Where state and events are kept."""
    settings: Settings = Settings()
    """Who may change the settings without a reflash."""

    _file: Path | None = PrivateAttr(None)
    _cell: CellProfile = PrivateAttr()
    _limit: dict[str, float] = PrivateAttr()

    @field_validator("faults")
    @classmethod
    def _known_faults(cls, overrides: dict[str, FaultOverride]) -> dict[str, FaultOverride]:
        for name, override in overrides.items():
            if name not in FAULTS_BY_NAME:
                raise ValueError(f"there is no fault '{name}'; allowed: {', '.join(FAULTS_BY_NAME)}")
            if name == "precharge_locked" and not override.enabled:
                raise ValueError(f"{name}.enabled = false: the lockout needs its code; raise precharge.tries instead")
            if FAULTS_BY_NAME[name].momentary and override.debounce_s:
                raise ValueError(f"{name}.debounce_s = {override.debounce_s:g}: a momentary fault allows only 0")
        return overrides

    @model_validator(mode="after")
    def _cells_fit_the_chips(self) -> Self:
        self.monitor.layout(self.battery.series)
        return self

    @model_validator(mode="after")
    def _layout_has_its_parts(self) -> Self:
        if self.contactors.layout == "both_poles":
            for key, table in (("precharge", self.precharge), ("sensors.link_voltage", self.sensors.link_voltage)):
                if table is None:
                    raise ValueError(f'{key} is missing: contactors.layout = "both_poles" needs that table')
        return self

    @property
    def cell(self) -> CellProfile:
        return self._cell

    @property
    def file(self) -> Path | None:
        return self._file

    @property
    def limit(self) -> Mapping[str, float]:
        """The keys of [limits], with every default filled in."""
        return self._limit

    @property
    def default_faults(self) -> tuple[Fault, ...]:
        """Every fault with the defaults of this pack's layout and cell."""
        reach_v = within_reach_v(self._cell, self.series, self._limit)
        return tuple(defaults_for(fault, self.contactors, reach_v, self.outputs.charge_allowed) for fault in FAULTS)

    @property
    def fault_table(self) -> tuple[Fault, ...]:
        """Every fault as this pack runs it: those defaults, then its own [faults] tables."""
        return tuple(self.faults.get(fault.name, FaultOverride()).applied_to(fault) for fault in self.default_faults)

    @property
    def precharge_timeout_s(self) -> float:
        return self.precharge.timeout_s if self.precharge else 0.0

    @property
    def series(self) -> int:
        return self.battery.series

    @property
    def capacity_ah(self) -> float:
        """Rated."""
        return self._cell.rated_ah * self.battery.parallel

    @property
    def full_v(self) -> float:
        return self.series * self._limit["cell_full_v"]


def parse_pack(
    data: Mapping[str, Any], source: object = "pack", beside: Path | None = None, cell: CellProfile | None = None
) -> Pack:
    """Check each key by itself. Whether they are safe together is for `review`. `cell` saves reading it again."""
    pack = validate(Pack, data, source)
    pack._file = source if isinstance(source, Path) else None
    try:
        pack._cell = cell or load_cell(pack.battery.cell, beside)
    except UserError as error:
        raise UserError(f"{source}: battery.cell: {error}") from None
    pack.vehicle.read_files(source, beside)
    pack._limit = pack.limits.resolve(pack.cell, pack.series, pack.battery.parallel, pack.sensors.nominal_supply_v)
    return pack


def merged(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key, and None removes a key."""
    result = dict(data)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            result[key] = merged(result.get(key, {}), value)
        else:
            result[key] = value
    return result


def load_pack(name_or_file: str | Path, **changes: Any) -> Pack:
    """A shipped pack or a file. Keywords change its tables, as in `limits={"charge_a": 20}`."""
    path = resources.find("pack", name_or_file)
    return parse_pack(merged(read_toml(path), changes), path, path.parent)
