"""The steps of an adaptive run: short just after anything has changed, and twice as long each time that nothing has."""

from cellward_tools.sim.rig import Rig

FINE_US = 10_000
_AFTER_NEWS_US = 80_000
_AFTER_A_COIL_US = 100_000  # for the contact to move, and the master to see it
_BEYOND_THE_PRECHARGE_S = 0.5
_WAITING_US = 250_000
_AT_PEAK_US = 700_000
_LIMIT_MOVE = 0.08
_FOLLOWING_US = 200_000
_LEAST_MOVE_V = 0.015
_BEYOND_US = 1_000_000
_CLOSING = ("checking", "precharging", "closing", "opening")
_WAITING = ("starting", "unloading")


class Pace:
    """It looks only at the plant, the pins and the bus, so the same scenario always takes the same steps."""

    def __init__(self, rig: Rig) -> None:
        self._rig, limit = rig, rig.pack.limit
        self._lowest_v, self._highest_v = limit["cell_very_low_v"], limit["cell_very_high_v"]
        self._least_a = rig.pack.capacity_ah / 10
        self._closing_us = 1e6 * (rig.pack.precharge_timeout_s + _BEYOND_THE_PRECHARGE_S)
        self._limits_a = 0.0, 0.0
        self._short_a = 1.5 * rig.pack.cell.limits.pulse_discharge_a * rig.pack.battery.parallel
        self._step_us = self._last_us = self._coil_us = self._entries = self._coils = 0
        self._ends_v = self._extremes_v()

    def next_us(self, now_us: int, longest_us: int) -> int:
        rig, bms = self._rig, self._rig.bms
        last_us, self._last_us = now_us - self._last_us, now_us
        step_us = min(2 * self._step_us, self._by_the_cells_us(last_us), self._by_the_limit_us(last_us), longest_us)
        if last_us > self._step_us:  # the master has been parked since
            step_us = min(step_us, _AFTER_NEWS_US)
        for entry in bms.timeline[self._entries :]:
            step_us = min(step_us, FINE_US if entry.kind in ("scenario", "supply") else _AFTER_NEWS_US)
        self._entries = len(bms.timeline)
        contactors = rig.circuit.contactors
        coils = sum(contactor.coil << at for at, contactor in enumerate(contactors.values()))
        if coils != self._coils:
            self._coils, self._coil_us = coils, now_us
        # With the vehicle bus down, only the coils tell of a closing.
        closing = contactors["precharge"].coil or (bms.state in _CLOSING and bms.limits_us > now_us - _WAITING_US)
        current_a = abs(rig.circuit.current_a)
        if now_us - self._coil_us < (self._closing_us if closing else _AFTER_A_COIL_US) or current_a > self._short_a:
            step_us = FINE_US
        elif bms.state in _WAITING and bms.limits_us == now_us:
            step_us = min(step_us, _WAITING_US)
        self._step_us = max(step_us // FINE_US, 1) * FINE_US
        return self._step_us

    def _by_the_limit_us(self, last_us: int) -> int:
        """A load that follows its limit lags it by a step, which must not look like disobedience."""
        bms, current_a = self._rig.bms, self._rig.circuit.current_a
        were_a, self._limits_a = self._limits_a, (bms.charge_limit_a, bms.discharge_limit_a)
        way = current_a < 0
        was_a, limit_a = were_a[way], self._limits_a[way]
        share = 1e-6
        if limit_a and abs(current_a) > 0.8 * min(was_a, limit_a):
            share += abs(limit_a - was_a) / (_LIMIT_MOVE * (limit_a + self._least_a))
        step_us = max(round(last_us / share), _FOLLOWING_US)
        # A peak rating can begin to fade at any moment.
        if step_us > _AT_PEAK_US and abs(current_a) > self._least_a and not self._rig.plugged:
            lasting_a = bms.signal("ContinuousDischargeLimit" if way else "ContinuousChargeLimit") or 0
            if 1.05 * lasting_a < min(abs(current_a), limit_a):
                return _AT_PEAK_US
        return step_us

    def _extremes_v(self) -> tuple[float, float]:
        return float(self._rig.cell_v.min()), float(self._rig.cell_v.max())

    def _by_the_cells_us(self, last_us: int) -> int:
        """No cell is to cover much of its way to a limit in one step, since its curve steepens there."""
        (was_low_v, was_high_v), (low_v, high_v) = self._ends_v, self._extremes_v()
        share = max(
            (high_v - was_high_v) / max(abs(self._highest_v - high_v) / 8, _LEAST_MOVE_V),
            (was_low_v - low_v) / max(abs(low_v - self._lowest_v) / 4, 2 * _LEAST_MOVE_V),
            1e-6,
        )
        self._ends_v = low_v, high_v
        step_us = max(round(last_us / share), _AFTER_NEWS_US)
        # A snapshot of the cells takes several steps, which must not be what decides how far a cell gets.
        current_a = self._rig.circuit.current_a
        beyond = high_v > self._highest_v if current_a > 0 else low_v < self._lowest_v
        return min(step_us, _BEYOND_US) if beyond and abs(current_a) > self._least_a else step_us
