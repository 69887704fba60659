"""Who may feed the heater: the cells down to a reserve, and then only a charger."""

from cellward.compat import const
from cellward.settings import section

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.config import Config
    from cellward.master.state import PackState

_RESERVE_BAND_BP = const(200)
_IN_USE_MS = const(600_000)
_IN_USE_SHARE = const(20)  # of 1C
_TRIAL_MS = const(10_000)  # of the heater's draw: what the cells lend it, while a charger takes over
_TOLERATED_SHARE = const(4)  # of its draw may come from cells that are not empty
_PROVED_MS = const(120_000)
_FIRST_WAIT_MS = const(300_000)
_LAST_WAIT_MS = const(18_000_000)  # no divisor of a day, so the trials do not keep to the same hours
_WAIT_GROWTH_SHARE = const(16)
_AWAIT_MS = const(5000)


class HeaterSupply:
    """A charger at a zero limit shows itself only by carrying a load. So the heater is tried, ever more seldom."""

    def __init__(self, config: "Config", pack: "PackState") -> None:
        settings = section(config, "thermal")
        self._pack, self._reserve_bp, self._empty_mv = pack, settings.heater_reserve_bp, settings.heater_empty_mv
        self._two_way = section(config, "contactors").two_way
        self._in_use_ma = section(config, "pack").capacity_mah // _IN_USE_SHARE
        self._awaited_ms = 0
        self.restart()

    def restart(self) -> None:
        """The pack is open. Whoever closes it is there to use it, or to charge it."""
        self._idle_ms = self._lent_mas = self._fed_ms = self._wait_ms = 0
        self._next_wait_ms = _FIRST_WAIT_MS

    def cells_may_feed(self, elapsed_ms: int) -> bool:
        """Above the reserve however far the SOC may err, or in a vehicle that is being driven."""
        pack = self._pack
        in_use = abs(pack.measured.current_ma + pack.thermal.heater_ma) > self._in_use_ma
        self._idle_ms = 0 if in_use else min(self._idle_ms + elapsed_ms, _IN_USE_MS)
        if self._idle_ms < _IN_USE_MS and not self._two_way:
            return True
        reserve_bp = self._reserve_bp + (0 if pack.thermal.heater else _RESERVE_BAND_BP)
        return max(0, pack.estimate.soc_bp - pack.estimate.soc_bound_bp) >= reserve_bp

    def awaits_charger(self, elapsed_ms: int, draw_ma: int) -> bool:
        """Empty cells cannot lend the heater its current, so for a moment a charger with a plug goes first."""
        pack = self._pack
        self._awaited_ms += elapsed_ms
        if pack.permit.no_discharge and 4 * pack.measured.current_ma < 3 * draw_ma and self._awaited_ms < _AWAIT_MS:
            return True
        self._awaited_ms = 0
        return False

    def charger_may_feed(self, elapsed_ms: int, draw_ma: int) -> bool:
        pack = self._pack
        drain_ma = -pack.measured.current_ma
        if not (self._two_way and pack.measured.current_valid):
            return False
        if not pack.thermal.heater:
            self._lent_mas = self._fed_ms = 0
            self._wait_ms = max(0, self._wait_ms - elapsed_ms)
            if 2 * drain_ma > draw_ma:  # a charger would be carrying these loads, and will show by doing so
                self._next_wait_ms = _FIRST_WAIT_MS
                return False
            return not self._wait_ms or -drain_ma > draw_ma
        if pack.cells.min_mv > self._empty_mv:
            drain_ma -= draw_ma // _TOLERATED_SHARE
        self._lent_mas = max(0, self._lent_mas + drain_ma // 10 * (elapsed_ms // 10) // 10)
        self._fed_ms = min(self._fed_ms + elapsed_ms, _PROVED_MS)
        if self._fed_ms == _PROVED_MS:
            self._next_wait_ms = _FIRST_WAIT_MS
        if self._lent_mas < draw_ma * (_TRIAL_MS // 1000):
            return True
        self._wait_ms = self._next_wait_ms
        self._next_wait_ms = min(self._wait_ms + self._wait_ms // _WAIT_GROWTH_SHARE, _LAST_WAIT_MS)
        return False
