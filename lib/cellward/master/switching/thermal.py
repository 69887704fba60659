"""Fan and heater."""

from cellward.compat import const
from cellward.master.state import CLOSED
from cellward.settings import section

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.config import Config
    from cellward.master.protection.limits import Limits
    from cellward.master.state import PackState
    from cellward.master.switching.heater_supply import HeaterSupply

_RESERVE_MV = const(300)  # above empty, before the cells may start to feed the heater
_REST_MS = const(30_000)  # after the cells could not afford it, so that its own load cannot make it chatter


class Thermal:
    def __init__(self, config: "Config", pack: "PackState", limits: "Limits") -> None:
        self._settings = section(config, "thermal")
        self._pack, self._discharge = pack, limits.discharge
        self._supply: "HeaterSupply | None" = None
        if self._settings.heater_cutout_decic > 0:  # it has a heater
            from cellward.master.switching import heater_supply  # only with output:heater

            self._supply = heater_supply.HeaterSupply(config, pack)
        self._cold = False
        self._run_on_ms = self._rest_ms = 0

    def update(self, elapsed_ms: int) -> None:
        pack, thermal, settings = self._pack, self._pack.thermal, self._settings
        cells = pack.cells
        thermal.awaited_ma = 0
        if not cells.temps_valid:
            # A hot spot may be hidden: cool, and never heat.
            thermal.fan = pack.switching.live or (cells.temps_known and cells.max_decic >= settings.fan_off_decic)
            thermal.heater = False
            thermal.heater_ma = 0
            return
        thermal.fan = cells.max_decic >= (settings.fan_off_decic if thermal.fan else settings.fan_on_decic)
        self._cold = cells.min_decic < (settings.heater_off_decic if self._cold else settings.heater_on_decic)
        supply = self._supply
        if supply is None:
            return
        if not pack.charging.plugged:
            self._run_on_ms = 0
            wanted = self._wanted_unplugged(supply, elapsed_ms)
        elif pack.charging.charge_heat_request:
            self._run_on_ms = settings.heater_run_on_ms
            wanted = thermal.heater or not supply.awaits_charger(elapsed_ms, self._draw_ma())
            thermal.awaited_ma = 0 if wanted else self._draw_ma()
        else:
            # The charger lags. What it still gives for the heater must not go into frozen cells.
            wanted = thermal.heater and self._run_on_ms > 0
            self._run_on_ms = max(0, self._run_on_ms - elapsed_ms)
        thermal.heater = wanted and pack.switching.state == CLOSED and cells.max_decic < settings.heater_cutout_decic
        thermal.heater_ma = self._draw_ma() if thermal.heater else 0

    def _wanted_unplugged(self, supply: "HeaterSupply", elapsed_ms: int) -> bool:
        if self._pack.switching.state != CLOSED:
            supply.restart()
        if supply.cells_may_feed(elapsed_ms) and self._cold and self._affordable(elapsed_ms):
            return True
        return self._cold and supply.charger_may_feed(elapsed_ms, self._draw_ma())

    def _affordable(self, elapsed_ms: int) -> bool:
        """The cells feed the heater only while that leaves the vehicle some of the discharge limit."""
        pack, thermal, limit_ma = self._pack, self._pack.thermal, self._discharge.continuous_ma
        self._rest_ms = max(0, self._rest_ms - elapsed_ms)
        room_ma = limit_ma - (limit_ma // 8 if thermal.heater else limit_ma // 4)
        empty_mv = self._settings.heater_empty_mv + (0 if thermal.heater else _RESERVE_MV)
        affordable = self._draw_ma() <= room_ma and pack.cells.min_mv > empty_mv and not pack.permit.no_discharge
        if thermal.heater and not affordable:
            self._rest_ms = _REST_MS
        return affordable and not self._rest_ms

    def _draw_ma(self) -> int:
        return self._settings.heater_w * 10_000 // (self._pack.cells.sum_mv // 100 + 1)
