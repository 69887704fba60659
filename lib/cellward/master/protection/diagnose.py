"""Turns measurements into the signals that the fault table watches."""

from array import array

from cellward import cells as monitors
from cellward.compat import const
from cellward.master import state
from cellward.master.measurement.consistency import variation_bp
from cellward.master.measurement.plausibility import CurrentCheck, StepCheck
from cellward.master.measurement.polarity import PolarityCheck
from cellward.master.protection import signals as s
from cellward.master.protection.allowance import Allowance
from cellward.master.protection.curve import interpolate
from cellward.master.settings import signal_names
from cellward.settings import section

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.config import Config
    from cellward.master.core.faults import Faults
    from cellward.master.protection.limits import Limits
    from cellward.master.state import PackState

_DOUBT_MS = const(3000)  # a doubt of the current sensor is signalled for long enough to be debounced

# The signal of each problem bit.
_MONITOR_SIGNALS = (
    (monitors.SLAVE_LOST, s.SLAVE_LOST),
    (monitors.CHAIN_FAILED, s.CHAIN_FAILED),
    (monitors.THERMISTOR_FAILED, s.THERMISTOR_FAILED),
    (monitors.OPEN_WIRE, s.OPEN_WIRE),
    (monitors.SELF_TEST_FAILED, s.SELF_TEST_FAILED),
    (monitors.CONFIG_MISMATCH, s.CONFIG_MISMATCH),
    (monitors.MULTIPLEXER_STUCK, s.MULTIPLEXER_STUCK),
    (monitors.MONITOR_ALARM, s.MONITOR_ALARM),
)
_CHARGER_SIGNALS = (
    (state.CHARGER_SILENT, s.CHARGER_SILENT),
    (state.CHARGER_OVER_LIMIT, s.CHARGER_OVER_LIMIT),
    (state.CHARGER_FAILED, s.CHARGER_FAILED),
    (state.CHARGE_ABANDONED, s.CHARGE_ABANDONED),
    (state.INLET_FAILED, s.INLET_FAILED),
    (state.INLET_LOCK_FAILED, s.INLET_LOCK_FAILED),
)


class Diagnose:
    """Writes the signals that follow from measurements. The other parts write their own flags into `signals`."""

    def __init__(self, config: "Config", pack: "PackState", faults: "Faults", limits: "Limits") -> None:
        self._settings = section(config, "diagnose")
        contactors = section(config, "contactors")
        self._two_way, self._link_divider = contactors.two_way, contactors.link_divider
        self._pack, self._faults, self._limits = pack, faults, limits
        self._has_insulation = "insulation" in signal_names(config, "pulse")
        ratings = section(config, "pack")
        self._nominal_mv, capacity_mah = ratings.nominal_mv, ratings.capacity_mah
        self._current_check, self.step_check = CurrentCheck(config, pack), StepCheck(config, pack)
        self._polarity = PolarityCheck(capacity_mah, pack)
        self.current_doubted = False
        self._forbidden = Allowance(capacity_mah)
        self.signals: "array[int]" = faults.signals
        self.signals[s.FORBIDDEN_CHARGE] = 0
        self._sweeps = self._variation_mv = self._doubt_ms = 0
        self._problems = self._charger_problems = -1
        self.restart()

    def restart(self) -> None:
        """After a boot or a sleep, missing measurements are no fault for a while."""
        self.starting = True
        self._load_seen = self._spread_seen = self._all_seen = False
        self._starting_ms = 0
        self._polarity.forget()

    def ready(self) -> bool:
        """Every measurement that closing needs is valid, and the slower signals have been worked out from them."""
        return self._all_seen and self._measured()

    def doubt_current(self) -> None:
        """The current sensor has missed a current that must have flowed."""
        self._doubt_ms = _DOUBT_MS

    def watch_cells(self) -> None:
        """With cells out of sight, those in sight can still raise a fault; the gap is an opening fault of its own."""
        cells, signals = self._pack.cells, self.signals
        if cells.known:
            signals[s.CELL_MAX_MV] = cells.max_mv
            signals[s.CELL_MIN_MV] = cells.min_mv
        else:
            signals[s.CELL_MAX_MV] = signals[s.CELL_MIN_MV] = s.UNKNOWN
        if cells.problems != self._problems and not self.starting:
            self._problems = cells.problems
            self._signal_bits(_MONITOR_SIGNALS, cells.problems)

    def watch_current(self, elapsed_ms: int) -> None:
        pack, signals, limits = self._pack, self.signals, self._limits
        cells, small_ma = pack.cells, self._settings.small_ma
        self._load_seen = self._measured()
        signals[s.SUPPLY_MV] = max(0, pack.measured.supply_mv)
        if cells.temps_known:
            signals[s.TEMP_MAX_DECIK] = cells.max_decic + s.ZERO_C_DECIK
            signals[s.TEMP_MIN_DECIK] = cells.min_decic + s.ZERO_C_DECIK
        else:
            signals[s.TEMP_MAX_DECIK] = signals[s.TEMP_MIN_DECIK] = s.UNKNOWN
        missed = self._two_way and self._current_check.missed_a_charge(elapsed_ms)
        backwards = self._polarity.reversed(elapsed_ms)
        if (self._current_check.failed(elapsed_ms) or missed or backwards) and pack.switching.connected:
            self.doubt_current()
        self.current_doubted = self._doubt_ms > 0
        if self.current_doubted:
            self._doubt_ms -= elapsed_ms
        if pack.measured.current_valid or not self.starting:
            signals[s.CURRENT_SENSOR_FAILED] = (
                pack.measured.current_adrift or self.current_doubted or not pack.measured.current_valid
            )
        if not (pack.measured.current_valid and limits.rated):
            signals[s.CHARGE_PERCENT] = signals[s.DISCHARGE_PERCENT] = s.UNKNOWN
            return
        # An open pack has no load, and the precharge resistor sets the inrush whatever the ratings.
        load_ma = pack.measured.current_ma if pack.switching.connected else 0
        rated_ma = limits.charge.rated_ma if load_ma > 0 else limits.discharge.rated_ma
        percent = abs(load_ma) * 10 // (max(rated_ma, small_ma) // 10)
        signals[s.CHARGE_PERCENT] = percent if load_ma > 0 else 0
        signals[s.DISCHARGE_PERCENT] = 0 if load_ma > 0 else percent
        if limits.charge.rated_ma < small_ma or self._forbidden.spent_mas:
            self._watch_forbidden_charge(load_ma, elapsed_ms)

    def watch_parts(self, elapsed_ms: int) -> None:
        pack, measured, signals = self._pack, self._pack.measured, self.signals
        self._all_seen = self._load_seen and self._spread_seen
        if self.starting:
            self._starting_ms += elapsed_ms
            self.starting = not self._all_seen and self._starting_ms < self._settings.startup_ms
            self.watch_cells()
        signals[s.INSULATION_KOHM] = measured.insulation_kohm if measured.insulation_valid else s.UNKNOWN
        signals[s.STORE_FAILED] = pack.storage.store_failed
        signals[s.THERMISTOR_MASKED] = pack.cells.masked_sensor
        if pack.charging.charger_problems != self._charger_problems:
            self._charger_problems = pack.charging.charger_problems
            self._signal_bits(_CHARGER_SIGNALS, pack.charging.charger_problems)
        if not self.starting:
            signals[s.INSULATION_MONITOR_FAILED] = self._has_insulation and not measured.insulation_valid
            signals[s.VOLTAGE_SENSOR_FAILED] = self._voltage_sensor_failed()

    def watch_trends(self, elapsed_ms: int) -> None:
        """What changes over seconds."""
        self._spread_seen = self._load_seen
        self._watch_spread()
        self._watch_charge()
        self.signals[s.CELL_STEPPED] = self.step_check.stepped(elapsed_ms)

    def _measured(self) -> bool:
        pack, measured = self._pack, self._pack.measured
        cells = pack.cells
        return (
            cells.valid
            and cells.checked
            and cells.temps_known
            and measured.current_valid
            and (measured.zero_known or pack.switching.live)
            and measured.pack_valid
            and (measured.link_valid or not self._link_divider)
            and (measured.insulation_valid or not self._has_insulation)
        )

    def _signal_bits(self, table: "tuple[tuple[int, int], ...]", bits: int) -> None:
        for bit, signal in table:
            self.signals[signal] = bits & bit

    def _watch_forbidden_charge(self, load_ma: int, elapsed_ms: int) -> None:
        """A share of a rating near zero means nothing, so this counts the charge that has gone in beyond it."""
        pack, forbidden, settings = self._pack, self._forbidden, self._settings
        rated_ma = self._limits.charge.rated_ma
        if pack.switching.connected and rated_ma < settings.small_ma:
            # A discharge does not undo plating, so the count falls only as fast as the sensor's drift could raise it.
            excess_ma = max(0, load_ma - rated_ma - rated_ma // 2) - settings.drift_ma
            if forbidden.spend(excess_ma, elapsed_ms):
                self.signals[s.FORBIDDEN_CHARGE] = 1
        elif rated_ma >= settings.small_ma or self._faults.released:
            forbidden.spent_mas = self.signals[s.FORBIDDEN_CHARGE] = 0
        elif self._faults.level_on(s.FORBIDDEN_CHARGE) and not (self._two_way and pack.measured.link_is_held_up()):
            # A two-way pack closes again by itself. If the charger is still there, the next opening comes sooner.
            forbidden.renew(True)
            self.signals[s.FORBIDDEN_CHARGE] = 0

    def _watch_spread(self) -> None:
        cells, signals, settings = self._pack.cells, self.signals, self._settings
        if cells.sweeps != self._sweeps:
            self._sweeps = cells.sweeps
            variation = min(variation_bp(cells.cell_mv, cells.count), 10000) if cells.sweep_valid else 0
            self._variation_mv = variation * settings.spread_mv // settings.variation_bp
        signals[s.CELL_SPREAD_MV] = max(cells.max_mv - cells.min_mv, self._variation_mv) if cells.valid else s.UNKNOWN
        signals[s.TEMP_SPREAD_DECIK] = max(0, cells.max_decic - cells.min_decic) if cells.temps_known else s.UNKNOWN

    def _watch_charge(self) -> None:
        pack, signals, settings = self._pack, self.signals, self._settings
        cells, current_ma = pack.cells, pack.measured.current_ma
        signals[s.SOC_BP] = pack.estimate.soc_bp if pack.estimate.soc_valid else s.UNKNOWN
        signals[s.PACK_RESTED_MV] = s.UNKNOWN
        if not pack.measured.current_valid:
            return
        if pack.estimate.soc_valid:
            # A charger that fills the pack within its limit is doing what it was asked to.
            asked = settings.soc_high_is_full and (self._two_way or pack.charging.plugged)
            unasked_ma = current_ma - (pack.limits.charge_continuous_ma if asked else 0)
            charged = unasked_ma > 2 * settings.small_ma or self._faults.level_on(s.SOC_CHARGED_BP)
            signals[s.SOC_CHARGED_BP] = pack.estimate.soc_bp if charged and pack.switching.connected else 0
        limit_ma = (
            pack.limits.charge_limit_ma if current_ma > 0 else pack.limits.discharge_limit_ma + pack.thermal.heater_ma
        )
        driving = pack.switching.state == state.CLOSED and not pack.charging.plugged
        signals[s.LIMIT_IGNORED] = driving and abs(current_ma) > limit_ma + limit_ma // 8 + 2 * settings.small_ma
        if cells.valid and cells.temps_known:
            signals[s.PACK_RESTED_MV] = self._rested_mv()

    def _rested_mv(self) -> int:
        """The drop is known only as a range, and the most ordinary voltage in that range counts.

        At most it is that of the coldest cell. At least it is half that of the hottest, as when a load has just begun.
        """
        cells = self._pack.cells
        most_mv = self._less_drop_mv(cells.min_decic)
        least_mv = (self._less_drop_mv(cells.max_decic) + cells.sum_mv) // 2
        return max(0, min(most_mv, least_mv), min(self._nominal_mv, max(most_mv, least_mv)))

    def _less_drop_mv(self, decic: int) -> int:
        pack, settings = self._pack, self._settings
        mohm = interpolate(settings.pack_mohm_by_decic, decic)
        most_da = settings.max_drop_mv * 10 // mohm
        return pack.cells.sum_mv - max(-most_da, min(pack.measured.current_ma // 100, most_da)) * mohm // 10

    def _voltage_sensor_failed(self) -> int:
        pack, measured = self._pack, self._pack.measured
        sum_mv, divider = pack.cells.sum_mv, self._link_divider
        if divider and not measured.link_valid:
            return 1
        if not pack.cells.valid:
            return s.UNKNOWN
        if divider and pack.switching.state == state.CLOSED and abs(measured.link_mv - sum_mv) > sum_mv // 8:
            return 1
        return not measured.pack_valid or abs(measured.pack_mv - sum_mv) > sum_mv // 20
