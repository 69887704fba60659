"""Judges a precharge by the DC link's voltage, the inrush current and the heat in the resistor."""

from cellward.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.master.state import Measured
    from cellward.settings import ContactorSettings

# Verdicts
RUNNING = const(0)
DONE = const(1)
FAILED = const(2)
SENSOR_FAILED = const(3)  # the current sensor did not show the inrush, or showed it as charging

_WHOLE = const(256)  # the gap across the resistor is counted in this share of the pack voltage
_LEAST_GAP = const(_WHOLE // 6)  # to expect an inrush from; less may be the dividers' error
_LAST_CHANCE_MS = const(100)
_CONFIRMED = const(2)  # readings in a row, so that no spike decides


class Precharge:
    def __init__(self, settings: "ContactorSettings", measured: "Measured", hot: int) -> None:
        self._settings, self._measured = settings, measured
        # Time that the resistor must rest after a try that failed or was cut short. A reset does not shorten it.
        self.rest_ms = settings.cool_down_ms if hot else 0
        self.owed_ms = 0  # and the time that its continuous rating needs to shed the heat of all tries
        self.begin(False)

    def begin(self, alone: bool) -> None:
        """`alone`: nothing but the resistor carries current, so the current sensor's reading is evidence."""
        self._alone, self.inrush_seen = alone, False
        self._spent_ms = self._heat = self._full_readings = self._full_at_ms = self._half_readings = 0
        self._first_gap = self._gap(0)
        self._first_ma = self._last_ma = self._measured.current_ma
        expected_ma = self._settings.inrush_ma * self._first_gap // _WHOLE
        provable = alone and self._first_gap >= _LEAST_GAP and 0 < self._settings.inrush_seen_ma <= expected_ma
        self._awaited_ma = expected_ma // 4 + 1 if provable else 0  # what the current sensor has yet to show

    def cool(self, elapsed_ms: int) -> None:
        if self.rest_ms or self.owed_ms:
            self.rest_ms = max(0, self.rest_ms - elapsed_ms)
            self.owed_ms = max(0, self.owed_ms - elapsed_ms)

    def too_hot(self) -> bool:
        return self.rest_ms > 0 or self.owed_ms > self._settings.precharge_burst_ms

    def judge(self, elapsed_ms: int) -> int:
        """Called every tick while the resistor is in the circuit."""
        measured, settings = self._measured, self._settings
        self._spent_ms = spent_ms = self._spent_ms + elapsed_ms
        drawn_ma = -measured.current_ma if self._alone else 0
        gap = self._gap(drawn_ma)
        across = min(abs(gap), _WHOLE)
        heat = across * across // _WHOLE * elapsed_ms  # _WHOLE a millisecond into a short
        self._heat += heat
        self.owed_ms += (heat // _WHOLE + 1) * settings.precharge_overload if heat else 0
        if self._sensor_failed(gap, drawn_ma):
            return SENSOR_FAILED

        if not self._full(drawn_ma):
            self._full_readings = 0
            # A short or a load shows in the heat, long before the timeout.
            late = self._heat >= settings.precharge_heat_ms * _WHOLE or spent_ms >= settings.precharge_timeout_ms
            return FAILED if late else RUNNING
        self._full_readings += 1
        if self._full_readings < _CONFIRMED:
            self._full_at_ms = spent_ms
            return RUNNING
        if self._full_at_ms < settings.precharge_min_ms and self._first_gap > _WHOLE // 2:
            return FAILED
        if self._still_draws():
            return FAILED if spent_ms >= settings.precharge_heat_ms else RUNNING  # it is not as full as it reads
        if spent_ms < settings.precharge_hold_ms:
            return RUNNING
        return SENSOR_FAILED if self._awaited_ma else DONE

    def _gap(self, drawn_ma: int) -> int:
        measured = self._measured
        if not self._settings.link_divider:
            return drawn_ma * _WHOLE // self._settings.inrush_ma if drawn_ma else 0
        return (
            (measured.pack_mv - measured.link_mv) * _WHOLE // max(measured.pack_mv, 1)
            if measured.link_valid
            else _WHOLE
        )

    def _full(self, drawn_ma: int) -> bool:
        measured, settings = self._measured, self._settings
        if not settings.link_divider:
            return drawn_ma <= max(settings.inrush_ma * settings.precharge_gap_percent // 100, settings.inrush_seen_ma)
        margin_mv = measured.pack_mv * settings.precharge_gap_percent // 100
        highest_mv = max(measured.pack_mv + margin_mv, settings.link_ceiling_mv)
        if self._spent_ms >= settings.precharge_timeout_ms - _LAST_CHANCE_MS:
            # A standing load keeps a settled DC link short of full. What counts then is the inrush across that gap.
            margin_mv = max(margin_mv, settings.settled_gap_mv)
        return measured.link_valid and measured.pack_mv - margin_mv <= measured.link_mv <= highest_mv

    def _still_draws(self) -> bool:
        """Beside a charger, only a fall of the current shows that. It counts if the DC link was not seen to rise."""
        measured, half_ma = self._measured, self._settings.precharge_half_ma
        if self._alone:
            return abs(measured.current_ma) > half_ma and measured.confirmed_ma > half_ma
        higher_ma, self._last_ma = max(self._last_ma, measured.current_ma), measured.current_ma  # of two readings
        return self._first_gap < _LEAST_GAP and self._first_ma - higher_ma > half_ma

    def _sensor_failed(self, gap: int, drawn_ma: int) -> bool:
        """A DC link that has come half way has drawn a current. Stopping there leaves room to prove a mended sensor."""
        measured = self._measured
        if not self._awaited_ma:
            return False
        if drawn_ma >= self._awaited_ma:
            self._awaited_ma = 0
            self.inrush_seen = True
            return False
        self._half_readings = self._half_readings + 1 if 2 * gap < self._first_gap else 0
        # A DC link that is up at once has no capacitor, and then there was no inrush to see.
        return self._half_readings >= _CONFIRMED and self._full_readings == 0 and measured.current_valid
