"""Lets the pack be used in the one direction that leads back from a fault, until the cell goes the wrong way."""

from cellward.compat import const
from cellward.master.core import holds as h
from cellward.master.core.faults import DUE, HIGH_CELL, LOW_CELL, NO_CHARGE, NO_DISCHARGE
from cellward.master.protection.allowance import Allowance
from cellward.master.state import CHECKING, OPENING
from cellward.settings import section

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.config import Config
    from cellward.master.state import PackState

_FURTHER_MV = const(50)
_LEAST_WARNING_MS = const(300)  # for a charger that obeys its limit to stop
_OVERCHARGE_SHARE = const(16)  # of the usual allowance: this cell is beyond its limit for as long as it lasts
_SAG_MS = const(5000)  # an empty cell sags under the precharge, and under a load until the charger has taken it


class Recovery:
    """The wrong way shows in the counted charge or in the cell's voltage. Either is enough."""

    def __init__(self, config: "Config", pack: "PackState", effects: bytearray, holds: h.Holds) -> None:
        settings, ratings = section(config, "contactors"), section(config, "pack")
        self._layout, self._two_way, self._link_divider = settings.layout, settings.two_way, settings.link_divider
        self._pack, self._effects, self._holds = pack, effects, holds
        self._separate = self.by_discharge = self._layout == "separate"
        self._very_low_mv, self._very_high_mv = ratings.cell_min_mv or ratings.cell_empty_mv, ratings.cell_max_mv
        self._probe_floor_mv = section(config, "diagnose").probe_floor_mv
        self._drift_ma = section(config, "diagnose").drift_ma
        self._warning_ms = max(settings.charge_warning_ms, _LEAST_WARNING_MS)
        self._drained = Allowance(ratings.capacity_mah)
        self._overcharged = Allowance(ratings.capacity_mah // _OVERCHARGE_SHARE)
        self._floor_mv = self._ceiling_mv = self._fallen_ms = self._warning_left_ms = 0
        self.by_charge = False
        self.spared = 0  # DUE while the chargers are being warned that the way back has ended
        holds.set(h.UNATTENDED, h.RECOVERY if self._layout == "none" else 0)

    def update(self, elapsed_ms: int) -> None:
        main_on = CHECKING <= self._pack.switching.state <= OPENING
        self._warning_left_ms = max(0, self._warning_left_ms - elapsed_ms)
        self._from_low(elapsed_ms, main_on)
        self.spared = DUE if self._warning_left_ms else 0
        if self._separate:
            self._from_high(elapsed_ms, main_on)

    def _from_low(self, elapsed_ms: int, main_on: bool) -> None:
        pack, holds, two_way = self._pack, self._holds, self._two_way
        low, plugged = self._effects[LOW_CELL] & NO_DISCHARGE, pack.charging.plugged != 0
        if not low:
            holds.lift(h.RECOVERED, h.RECOVERY)
        if self._layout == "none" and not (low and plugged):
            holds.set(h.UNATTENDED)
        exposed = pack.switching.live and not (self._separate and main_on and not plugged)
        if low and exposed and self.by_charge and (plugged or two_way):
            counted = pack.switching.connected and self._drained.spend(-pack.measured.current_ma, elapsed_ms)
            fallen = pack.cells.known and pack.cells.min_mv < self._floor_mv
            self._fallen_ms = self._fallen_ms + elapsed_ms if fallen else 0
            if counted or self._fallen_ms >= _SAG_MS:
                self.by_charge, self._warning_left_ms = False, self._warning_ms
                holds.set(h.DRAINED)
            return
        # A fault that comes to a pack on shared terminals opens it first, or no charger could be seen.
        self.by_charge = self._charge_offered() and (not exposed or (self.by_charge and (plugged or self._separate)))
        self._floor_mv, self._fallen_ms = min(pack.cells.min_mv, self._very_low_mv) - _FURTHER_MV, 0
        self._drained.renew(not plugged and (not self._separate or holds.held & h.RECOVERY != 0))

    def _charge_offered(self) -> bool:
        """A two-way pack that cannot see its chargers closes to try for one, until its lowest cell forbids it."""
        pack, untried = self._pack, not self._holds.held & h.RECOVERY
        if pack.charging.plugged or not self._two_way:
            return untried and pack.charging.plugged != 0
        if self._link_divider and not self._separate:
            return pack.measured.link_is_held_up()
        return untried or pack.cells.min_mv > self._probe_floor_mv

    def _from_high(self, elapsed_ms: int, main_on: bool) -> None:
        """The loads keep their own path, unless charge comes in through it too."""
        pack = self._pack
        waiting = self.by_discharge and not main_on
        if waiting or pack.switching.charge_path or not self._effects[HIGH_CELL] & NO_CHARGE:
            self.by_discharge = True
            self._ceiling_mv = max(pack.cells.max_mv, self._very_high_mv) + _FURTHER_MV
            self._overcharged.renew(False)
            return
        counted = self._overcharged.spend(pack.measured.current_ma - self._drift_ma, elapsed_ms)
        if counted or pack.cells.max_mv > self._ceiling_mv:
            self.by_discharge = False
