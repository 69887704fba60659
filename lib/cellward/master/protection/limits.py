"""Charge and discharge current limits: ratings by temperature and duration, derated by cell voltage."""

from cellward.compat import const
from cellward.master import reasons
from cellward.master.protection.curve import interpolate, scale
from cellward.master.state import CEILING, CLOSED
from cellward.settings import section

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.config import Config
    from cellward.master.state import PackState

_PULSE_MS = const(10000)  # how long the peak rating lasts
_FADE_MS = const(5000)  # and how long it then takes to fall to the continuous one
_COOLING_DIVISOR = const(4)
_PULSE_WHOLE = const(64)  # the share of the way from the continuous rating to the peak
_CURVE_WHOLE = const(1024)
_FULL = const(16384)  # of the share that cell voltage leaves
_LEAST_MA = const(100)  # the bus shows less as zero
_HOLD_MS = const(1000)  # at zero, times the caution
_MOST_CAUTION = const(16)
_MOST_HOUSE_CAUTION = const(512)  # nobody has to limp home, and each try starts an inverter
_SPENT_CAUTION = const(8)  # the third zero running
_SPENT_BP = const(500)
_TRICKLE_SHARE = const(200)  # of 1C
_BLIND_MS = const(300)  # limits outlast a lost measurement until its fault has been debounced
_UNLIMITED_MA = const(4_000_000)


class Direction:
    """Charge or discharge. All currents are magnitudes."""

    def __init__(self, ratings: "list[int]", by_decic: "list[int]", recovery_ms: int, power_w: int) -> None:
        self._best_continuous_ma, self._best_peak_ma, self._taper_mv = ratings
        self._by_decic, self._recovery_ms, self._power_w = by_decic, recovery_ms, power_w
        self._pulse_ms = self._hold_ms = self._warmth = self._rated_continuous_ma = 0
        self._share = _FULL
        self._caution = 1  # doubles each time that the limit reaches zero
        self.most_caution = _MOST_CAUTION
        self.spent = False  # the cells recover at rest, but have nothing more to give
        self._model_ma = self._power_ma = _UNLIMITED_MA
        self.rated_ma = 0  # what temperature and recent load allow; the over-current faults refer to it
        self.limit_ma = self.continuous_ma = 0

    def rate(self, elapsed_ms: int, current_ma: int, min_decic: int, max_decic: int) -> None:
        self._warmth = warmth = min(interpolate(self._by_decic, min_decic), interpolate(self._by_decic, max_decic))
        self._rated_continuous_ma = continuous_ma = scale(self._best_continuous_ma, warmth, _CURVE_WHOLE)
        extra_ma = scale(self._best_peak_ma, warmth, _CURVE_WHOLE) - continuous_ma
        pulse_ms = self._pulse_ms
        if current_ma > continuous_ma:
            # However high the peak, a third over the continuous rating must not last for half a minute.
            whole_ma = min(extra_ma, 2 * continuous_ma // 3)
            share = min(_PULSE_WHOLE, (current_ma - continuous_ma) * _PULSE_WHOLE // (whole_ma + 1) + 1)
            pulse_ms += elapsed_ms * share // _PULSE_WHOLE
        elif current_ma < continuous_ma - continuous_ma // 8:
            pulse_ms -= elapsed_ms // _COOLING_DIVISOR
        self._pulse_ms = pulse_ms = max(0, min(pulse_ms, _PULSE_MS + _FADE_MS))
        self.rated_ma = continuous_ma + scale(extra_ma, min(_FADE_MS, _PULSE_MS + _FADE_MS - pulse_ms), _FADE_MS)

    def derate(self, elapsed_ms: int, headroom_mv: int, model_ma: int, model_continuous_ma: int, pack_mv: int) -> None:
        self._model_ma = model_ma
        limit_ma = self.rated_ma
        if self._share < _FULL or headroom_mv < self._taper_mv:
            limit_ma = scale(limit_ma, self._follow(elapsed_ms, headroom_mv), _FULL)
        if self._power_w:
            self._power_ma = self._power_w * 100 // (pack_mv // 100 + 1) * 100
        limit_ma = min(limit_ma, model_ma, self._power_ma)
        if limit_ma < _LEAST_MA:
            limit_ma = 0
            if self.limit_ma:
                self._caution = min(2 * self._caution, self.most_caution)
                self._hold_ms = self._caution * _HOLD_MS
                self._share = 0
        self.limit_ma = limit_ma
        # The two reach zero together, so that neither can flap.
        continuous_ma = min(self._rated_continuous_ma, model_continuous_ma)
        self.continuous_ma = min(limit_ma, max(continuous_ma, _LEAST_MA))

    def cause(self) -> int:
        """What sets the limit."""
        if self._power_ma == self.limit_ma:
            return reasons.BY_POWER_LIMIT
        if self._model_ma <= self.limit_ma + _LEAST_MA < self.rated_ma:
            return reasons.BY_CELL_MODEL
        if self._share < _FULL and self.rated_ma >= self._best_continuous_ma // 32:
            return reasons.BY_CELL_VOLTAGE
        if self._warmth < _CURVE_WHOLE:
            return reasons.BY_TEMPERATURE
        return reasons.BY_RECENT_LOAD if self.rated_ma < self._best_peak_ma else reasons.BY_RATING

    def _follow(self, elapsed_ms: int, headroom_mv: int) -> int:
        """The share falls at once and rises slowly, or the load's own voltage drop would make it oscillate.

        After reaching zero it stays there until there has been clear room for a while, and then rises more slowly.
        """
        share = self._share
        target = max(0, min(headroom_mv * _FULL // self._taper_mv, 2 * _FULL))
        if self._hold_ms > 0:
            room = target >= _FULL // 4 and min(self.rated_ma, self._model_ma) >= self._best_continuous_ma // 32
            if not room:
                self._hold_ms = self._caution * _HOLD_MS
            elif not self.spent or self._caution < _SPENT_CAUTION:
                self._hold_ms -= elapsed_ms
        elif target <= share:
            share = target
        else:
            rise_ms = min(self._caution, _MOST_CAUTION) * self._recovery_ms
            share += (target - share) * elapsed_ms // (rise_ms + elapsed_ms) + 1
            if share >= _FULL:
                share = _FULL
                self._caution = 1
        self._share = share
        return share


class Limits:
    def __init__(self, config: "Config", pack: "PackState") -> None:
        self._settings = settings = section(config, "limits")
        self._pack = pack
        recovery_ms = settings.recovery_ms
        self.charge = Direction(settings.charge, settings.charge_by_decic, recovery_ms, settings.charge_w)
        self.discharge = Direction(settings.discharge, settings.discharge_by_decic, recovery_ms, settings.discharge_w)
        ratings = section(config, "pack")
        self._two_way, self._trickle_ma = ratings.two_way, ratings.capacity_mah // _TRICKLE_SHARE
        if ratings.two_way:
            self.discharge.most_caution = _MOST_HOUSE_CAUTION
        self.rated = False  # the ratings rest on a measured temperature
        self._blind_ms = _BLIND_MS

    def rate(self, elapsed_ms: int) -> None:
        pack = self._pack
        cells = pack.cells
        if cells.temps_known:
            self.charge.rate(elapsed_ms, pack.measured.current_ma, cells.min_decic, cells.max_decic)
            self.discharge.rate(elapsed_ms, -pack.measured.current_ma, cells.min_decic, cells.max_decic)
            self.rated = True

    def derate(self, elapsed_ms: int) -> None:
        pack, estimate, settings = self._pack, self._pack.estimate, self._settings
        cells = pack.cells
        if cells.valid and cells.temps_known and pack.measured.current_valid:
            self._blind_ms = 0
            room_mv = settings.charge_zero_mv - cells.max_mv
            self.charge.derate(
                elapsed_ms, room_mv, estimate.model_charge_ma, estimate.model_charge_continuous_ma, cells.sum_mv
            )
            room_mv = cells.min_mv - settings.discharge_zero_mv
            if self._two_way:
                self.discharge.spent = estimate.soc_bp < _SPENT_BP and pack.measured.current_ma <= self._trickle_ma
            self.discharge.derate(
                elapsed_ms, room_mv, estimate.model_discharge_ma, estimate.model_discharge_continuous_ma, cells.sum_mv
            )
        elif self._blind_ms < _BLIND_MS:
            self._blind_ms += elapsed_ms
        self.publish()

    def overtaken(self) -> bool:
        """A cell has reached its end voltage with that limit still up, which cannot wait for the turn of `derate`."""
        cells, settings = self._pack.cells, self._settings
        charging = cells.max_mv >= settings.charge_zero_mv and self.charge.limit_ma > 0
        return cells.valid and (
            charging or (cells.min_mv <= settings.discharge_zero_mv and self.discharge.limit_ma > 0)
        )

    def publish(self) -> None:
        """Give the vehicle what the faults and the contactors leave of the limits."""
        pack, limits, permit = self._pack, self._pack.limits, self._pack.permit
        seen = self._blind_ms < _BLIND_MS
        may_charge = seen and not permit.no_charge
        driving = pack.switching.state == CLOSED and not pack.charging.plugged
        # A charger needs this one before closing. The ceiling leaves the other, so that a lagging charger is no fault.
        wanted = may_charge and pack.house.charge_stage != CEILING
        limits.charge_continuous_ma = self.charge.continuous_ma if wanted else 0
        charging = driving or (pack.switching.charge_path and not pack.charging.plugged)
        limits.charge_limit_ma = self.charge.limit_ma if may_charge and charging else 0
        if seen and driving and not permit.no_discharge:
            limits.discharge_limit_ma = self._less_heater(self.discharge.limit_ma)
            limits.discharge_continuous_ma = self._less_heater(self.discharge.continuous_ma)
        else:
            limits.discharge_limit_ma = limits.discharge_continuous_ma = 0

    def explain(self) -> None:
        pack, limits, permit = self._pack, self._pack.limits, self._pack.permit
        limits.charge_limited_by = self._cause(self.charge, permit.no_charge, pack.switching.charge_path)
        if pack.house.charge_stage == CEILING and not permit.no_charge:
            limits.charge_limited_by = reasons.BY_CEILING
        cause = self._cause(self.discharge, permit.no_discharge, False)
        limits.discharge_limited_by = (
            reasons.BY_HEATER if pack.thermal.heater_ma and limits.discharge_limit_ma else cause
        )

    def _less_heater(self, limit_ma: int) -> int:
        """The heater gives way before it takes more than seven eighths."""
        return max(limit_ma - self._pack.thermal.heater_ma, limit_ma // 8)

    def _cause(self, direction: Direction, forbidden: bool, own_path: bool) -> int:
        pack = self._pack
        if forbidden:
            return reasons.BY_FAULT
        if self._blind_ms >= _BLIND_MS:
            return reasons.BY_MEASUREMENT
        if pack.charging.plugged:
            return reasons.BY_CHARGER
        return direction.cause() if pack.switching.state == CLOSED or own_path else reasons.BY_OPEN_PACK
