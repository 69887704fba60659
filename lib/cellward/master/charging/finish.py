"""Judges when a charge is over, and whether the cells are then full."""

from cellward.compat import const
from cellward.master.charging import phases
from cellward.master.charging.regulator import DROP_AT_1C_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.master.charging.charger import Charger
    from cellward.master.state import PackState
    from cellward.settings import ChargingSettings, PackSettings

# Verdicts
GO_ON = const(0)
FULL = const(1)  # the current has tapered at full voltage
TOPPED_UP = const(2)  # as full as this charger can make it
DERATED = const(3)  # the cells may no longer take an on/off charger's current
TOO_STRONG = const(4)  # they may take what it should give, but not what it gives
STARVED = const(5)
DOUBTFUL = const(6)  # the highest cell reads full, but that cannot be so
STOP_REASON = (0, phases.CELL_FULL, phases.CELL_FULL, phases.NOT_ALLOWED) + 3 * (phases.TROUBLE,)

_FULL_MV = const(15)  # below the end-of-charge voltage
_NEAR_FULL_MV = const(150)
_END_MS = const(10_000)
_OVERRUN_MS = const(500)
_STARVED_MS = const(60_000)
_HELD_MV = const(5)  # per cell: a charger at its own voltage limit holds the pack this still
_HELD_MS = const(10_000)
_RELAXED_MV = const(50)  # per cell, since a charger ended at its own limit
_WIDEST_SPREAD_MV = const(450)  # an LFP cell at full is about 300 mV above one on its plateau
_JUMP_MV = const(50)
_RISE_MS_PER_MV = const(50)  # faster than an LFP cell at the end of a 3C charge


class Finish:
    def __init__(
        self, settings: "ChargingSettings", ratings: "PackSettings", pack: "PackState", charger: "Charger"
    ) -> None:
        self._settings = settings
        self._ratings = ratings
        self._pack = pack
        self._charger = charger
        self.flowing_ma = settings.end_ma // 4  # less than this is no current
        self.headroom_mv = self._mean_mv = self._last_ma = self._before_last_ma = 0
        self.at_full = self.near_full = self.credible = False
        self._charger_limit_mv = ratings.cell_full_mv + _RELAXED_MV  # per cell; as yet out of reach
        self.forget()
        self.reset()

    def forget(self) -> None:
        """The plug has gone in, and the cells have not been watched until now."""
        self._lead_mv = _WIDEST_SPREAD_MV

    def reset(self) -> None:
        """The contactors are about to close."""
        self._end_ms = self._starved_ms = self._held_ms = 0
        self._level_mv = self._level_ma = 0  # where the mean cell has stood of late, and the most current there
        self._came_near_full = False

    def observe(self, elapsed_ms: int) -> None:
        """Take in valid measurements. The highest cell can pull ahead of the others only with time or more current."""
        ratings, cells, current_ma = self._ratings, self._pack.cells, self._pack.measured.current_ma
        self.headroom_mv = ratings.cell_full_mv - cells.max_mv
        self.at_full = self.headroom_mv <= _FULL_MV
        self.near_full = self.headroom_mv <= _NEAR_FULL_MV
        self._mean_mv = cells.sum_mv // ratings.cells
        # Against two readings, because the cells are measured later than the current.
        rise_ma = max(0, current_ma - min(self._last_ma, self._before_last_ma))
        self._before_last_ma = self._last_ma
        self._last_ma = current_ma
        lead_mv = cells.max_mv - self._mean_mv
        most_mv = _JUMP_MV + elapsed_ms // _RISE_MS_PER_MV + rise_ma * DROP_AT_1C_MV // ratings.capacity_mah
        self.credible = lead_mv - self._lead_mv <= most_mv and cells.max_mv - cells.min_mv <= _WIDEST_SPREAD_MV
        if self.credible:
            self._lead_mv = lead_mv

    def judge(self, elapsed_ms: int, allowed_ma: int, request_ma: int, tapering_ms: int) -> int:
        """The verdict on a charge that has been at constant voltage for `tapering_ms`."""
        settings, charger, current_ma = self._settings, self._charger, self._pack.measured.current_ma
        tapered = self.at_full and current_ma <= max(settings.end_ma, charger.min_ma + charger.min_ma // 4)
        overrun = switched_off = False
        if not charger.adjustable:
            switched_off = not request_ma and allowed_ma < settings.max_ma
            too_much = current_ma > self._pack.limits.charge_continuous_ma + settings.tolerance_ma
            overrun = (self.headroom_mv < 0 and self.credible) or (too_much and request_ma > 0)
        # Counting down, not starting again, rides out noise on either measurement.
        ending = tapered or overrun or switched_off
        self._end_ms = self._end_ms + elapsed_ms if ending else max(0, self._end_ms - elapsed_ms)

        if self._end_ms < (_OVERRUN_MS if overrun else _END_MS) and tapering_ms < settings.taper_timeout_ms:
            return self._judge_supply(elapsed_ms, allowed_ma)
        if not self.near_full:
            alone = not self._ratings.two_way  # or the sun may have come out
            return TOO_STRONG if overrun and alone and allowed_ma >= settings.max_ma else DERATED
        if not self.credible:
            return DOUBTFUL
        return FULL if tapered and self._end_ms >= _END_MS and current_ma <= 2 * settings.end_ma else TOPPED_UP

    def _judge_supply(self, elapsed_ms: int, allowed_ma: int) -> int:
        """A charger at its own voltage limit holds the voltage while its current fades. A failed one lets both go."""
        pack, end_ma, mean_mv = self._pack, self._settings.end_ma, self._mean_mv
        current_ma = pack.measured.current_ma
        if current_ma > end_ma and self.near_full and self.credible:
            self._came_near_full = True
        moved_mv = mean_mv - self._level_mv
        if moved_mv > _HELD_MV and current_ma > end_ma:
            self._held_ms = 0
        if abs(moved_mv) > _HELD_MV:
            self._level_mv = mean_mv
            self._level_ma = current_ma
        elif current_ma > self._level_ma:
            self._level_ma = current_ma
        if self.flowing_ma <= current_ma <= max(self._level_ma // 2, end_ma):
            self._held_ms = min(self._held_ms + elapsed_ms, _HELD_MS)

        starved = (
            current_ma + pack.thermal.heater_ma < self.flowing_ma and allowed_ma >= end_ma and not self._charger.paused
        )
        self._starved_ms = self._starved_ms + elapsed_ms if starved else max(0, self._starved_ms - elapsed_ms)
        if self._starved_ms < _STARVED_MS:
            return GO_ON
        if self._came_near_full or self._held_ms >= _HELD_MS:
            self._charger_limit_mv = mean_mv  # plugged in again, it will give nothing from the start
        return TOPPED_UP if mean_mv >= self._charger_limit_mv - _RELAXED_MV else STARVED
