"""The pack current: its sensors, its age, and the zero that is measured while no current can flow."""

from cellward.compat import bind, const
from cellward.master.measurement.analogue import HIGH_RAIL, LOW_RAIL
from cellward.master.state import CHECKING, CLOSED, OPENING, UNLOADING
from cellward.settings import section
from cellward.store import layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from cellward.config import Config
    from cellward.master.measurement.analogue import Analogue
    from cellward.master.memory import Memory
    from cellward.master.state import PackState

    class CurrentSensor(Protocol):
        current_ma: int

        def poll(self, elapsed_ms: int) -> bool:
            """True if there is a new, valid reading."""


_GAIN_BITS = const(14)
UNIT_GAIN = const(1 << _GAIN_BITS)
_GAIN_FRACTION = const(UNIT_GAIN - 1)
_ZERO_READINGS = const(3)  # their median outvotes one spike, or the last of a load that a reset broke
_ZERO_SMOOTHING = const(4)
_SETTLED_READINGS = const(125)  # a first zero is given the doubt for this many, or until the pack closes
_LEAST_MAX_ZERO_MA = const(2000)
_BEYOND_RANGE_MA = const(10_000_000)
_CELLS_LAG_MS = const(150)  # with no divider, a sag shows only in the cells' next scan


class HallSensor:
    """An analogue current sensor. A reading at a rail is a broken wire, or a current beyond its range."""

    def __init__(self, analogue: "Analogue", pack: "PackState") -> None:
        self._input, self._pack = analogue, pack
        self.current_ma = self._unsagged_mv = 0

    def poll(self, elapsed_ms: int) -> bool:
        source, pack = self._input, self._pack
        self.current_ma = (source.read() + source.read() + source.read() + source.read()) >> 2
        if LOW_RAIL < source.raw < HIGH_RAIL:
            self._unsagged_mv = pack.measured.link_mv
            return True
        # A broken wire does not pull the DC link down, but a short circuit does.
        return (
            pack.measured.current_valid
            and pack.switching.connected
            and pack.measured.link_mv < self._unsagged_mv - self._unsagged_mv // 16
        )


class CalibratedShunt:
    def __init__(self, monitor: "CurrentSensor", gain_q14: int, offset_ma: int) -> None:
        self._monitor, self._gain_q14, self._offset_ma = monitor, gain_q14, offset_ma
        self.current_ma = 0

    def poll(self, elapsed_ms: int) -> bool:
        if not self._monitor.poll(elapsed_ms):
            return False
        raw_ma, gain = self._monitor.current_ma, self._gain_q14
        self.current_ma = (
            (raw_ma >> _GAIN_BITS) * gain + ((raw_ma & _GAIN_FRACTION) * gain >> _GAIN_BITS) + self._offset_ma
        )
        return True


class Current:
    def __init__(
        self, config: "Config", pack: "PackState", sensor: "CurrentSensor", max_age_ms: int, memory: "Memory"
    ) -> None:
        self._settings, self._drift_ma = section(config, "contactors"), section(config, "diagnose").drift_ma
        self._measured, self._switching, self._cells = pack.measured, pack.switching, pack.cells
        self._sensor, self._poll, self._memory = sensor, sensor.poll, memory
        self._max_zero_ma = max(section(config, "pack").capacity_mah // 5, _LEAST_MAX_ZERO_MA)
        self._age_ms = self._max_age_ms = max_age_ms
        self._size_ma = self._older_ma = self._old_ma = self._idle_readings = self._old_mv = self._older_mv = 0
        # The zero as it was last measured with no current possible. It is kept, or a reset would learn a weld's load.
        kept = memory.kept(layout.ZERO_MA)
        self._anchored = kept > 0 and abs(kept - layout.ZERO_BIAS_MA) <= self._max_zero_ma
        self.zero_ma = self._anchor_ma = kept - layout.ZERO_BIAS_MA if self._anchored else 0
        bind(self, "sample")

    def sample(self, elapsed_ms: int) -> None:
        measured = self._measured
        if self._poll(elapsed_ms):
            measured.current_ma = current_ma = self._sensor.current_ma - self.zero_ma
            size_ma = current_ma if current_ma > 0 else -current_ma
            # A jump needs a second reading, unless the DC link has sagged with it.
            last_ma = self._size_ma
            believed = size_ma <= last_ma or (
                size_ma > last_ma + self._max_zero_ma and measured.link_valid and self._sagged(self._cells.sum_mv, 16)
            )
            measured.confirmed_ma = size_ma if believed else last_ma
            measured.current_valid = True
            self._size_ma = size_ma
            self._older_mv, self._old_mv = self._old_mv, measured.link_mv if measured.link_valid else measured.pack_mv
            self._age_ms = 0
        elif self._age_ms + elapsed_ms < self._max_age_ms + _CELLS_LAG_MS:
            self._age_ms += elapsed_ms
            measured.current_valid = measured.current_valid and self._age_ms < self._max_age_ms
            # A sensor that is driven beyond its range gives no reading. Only a short pulls the voltage down with it.
            due = 3 * self._age_ms > self._max_age_ms and (measured.current_valid or not measured.link_valid)
            if due and self._sagged(max(self._old_mv, self._older_mv), 8):
                measured.confirmed_ma, measured.current_valid = _BEYOND_RANGE_MA, True
        else:
            self._age_ms, measured.current_valid = self._max_age_ms + _CELLS_LAG_MS, False

    def find_zero(self) -> None:
        """Follow the reading while the pack is open. One that is too large to be an offset is the sensor's failure."""
        measured = self._measured
        if self._switching.live or measured.contacts or not measured.current_valid:
            self._anchored = self._anchored or (self._switching.live and measured.zero_known)
            self._idle_readings = 0
            measured.current_adrift = False
            beside_chargers = self._switching.charge_path and not CHECKING <= self._switching.state <= OPENING
            measured.through_resistor = beside_chargers and self._fits_the_resistor(measured.current_ma)
            return
        reading_ma = self.note_idle()
        self._idle_readings = min(self._idle_readings + 1, _SETTLED_READINGS)
        if self._idle_readings < _ZERO_READINGS:
            return
        self._anchored = self._anchored or (self._idle_readings == _SETTLED_READINGS and measured.zero_known)
        change_ma = reading_ma - self.zero_ma
        measured.through_resistor = self._fits_the_resistor(change_ma)
        too_large = abs(reading_ma) > self._max_zero_ma
        measured.current_adrift = too_large and (self._isolated() or not measured.zero_known)
        if not too_large:
            noise = measured.zero_known and abs(change_ma) <= 2 * self._drift_ma
            self._learn(reading_ma, _ZERO_SMOOTHING if noise else 1)

    def note_idle(self) -> int:
        """Take a reading at which no current should flow. Returns the median of the last three."""
        older_ma, old_ma, new_ma = self._older_ma, self._old_ma, self._measured.current_ma + self.zero_ma
        self._older_ma, self._old_ma = old_ma, new_ma
        return max(min(older_ma, old_ma), min(max(older_ma, old_ma), new_ma))

    def accept_zero(self) -> None:
        """The pack is about to carry current. What the sensor has read up to now is its zero."""
        reading_ma = self.note_idle()
        if abs(reading_ma) <= self._max_zero_ma:
            self._learn(reading_ma, 1)

    def wake(self) -> None:
        """A master that lost its supply while parked would trust the zero that it had stored."""
        self._anchored = self._anchored or self._measured.zero_known

    def forget_zero(self) -> None:
        """The sensor's calibration may have changed."""
        self._anchored = False
        self._memory.keep(layout.ZERO_MA, 0, False)

    def _isolated(self) -> bool:
        """Some measurement shows that every main contact is open. The chargers' own path has no divider."""
        measured, settings = self._measured, self._settings
        apart = measured.link_valid and measured.link_mv < measured.pack_mv - measured.pack_mv // 32
        return settings.feedback or (apart and settings.layout != "separate")

    def _resistor_ma(self) -> int:
        """What a welded precharge relay would pass, where no second pole is in its way."""
        measured, settings = self._measured, self._settings
        if settings.layout == "both_poles" or not (measured.link_valid and measured.pack_mv > measured.link_mv):
            return 0
        if abs(measured.current_ma + self.zero_ma) <= self._drift_ma and measured.link_mv < measured.pack_mv // 16:
            return 0  # a sensor that reads nothing into a flat DC link has been mended, and the zero is what is wrong
        return settings.inrush_ma * ((measured.pack_mv - measured.link_mv) * 64 // max(measured.pack_mv, 1)) // 64

    def _fits_the_resistor(self, current_ma: int) -> bool:
        resistor_ma = self._resistor_ma()
        seen = self._anchored and resistor_ma >= max(self._settings.inrush_ma // 6, 5 * self._drift_ma // 2)
        return seen and resistor_ma <= -2 * current_ma <= 3 * resistor_ma > 0

    def _learn(self, reading_ma: int, smoothing: int) -> None:
        """Wherever the reading could be a real current, a known zero only creeps, as far as the sensor may drift."""
        change_ma = reading_ma - self._anchor_ma
        if self._anchored and (not self._isolated() or 0 < -2 * change_ma <= 3 * self._resistor_ma()):
            zero_ma = self._anchor_ma + (change_ma if abs(change_ma) <= self._drift_ma else 0)
            change_ma = (zero_ma - self.zero_ma + smoothing // 2) // smoothing
        else:
            change_ma = (reading_ma - self.zero_ma + smoothing // 2) // smoothing
            self._anchor_ma = self.zero_ma + change_ma
            self._memory.keep(layout.ZERO_MA, self._anchor_ma + layout.ZERO_BIAS_MA, False)
        self.zero_ma += change_ma
        self._measured.current_ma -= change_ma
        self._measured.zero_known = True

    def _sagged(self, from_mv: int, share: int) -> bool:
        """Judged on the DC link, or else on the pack or the cells, whichever has shown the fall first."""
        measured, cells = self._measured, self._cells
        pack_mv = min(measured.pack_mv if measured.pack_valid else from_mv, cells.sum_mv if cells.valid else from_mv)
        now_mv = measured.link_mv if measured.link_valid else pack_mv
        return CLOSED <= self._switching.state <= UNLOADING and now_mv < from_mv - from_mv // share
