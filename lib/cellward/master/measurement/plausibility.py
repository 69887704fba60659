"""Voltage and current vouch for each other: cells in series move together, and only when the current does."""

from array import array

from cellward.compat import const, micropython, ptr16
from cellward.master.protection.curve import interpolate
from cellward.settings import section

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.config import Config
    from cellward.master.state import PackState

_WINDOW_MS = const(3000)
_CONFIRM_MS = const(1000)
_CLOSING_MS = const(6000)
_NOISE_MV = const(20)
_ANY_MV = const(5000)
_RELAXED_MS = const(1_200_000)
_CREEP_MS = const(60_000)  # cells that have rested for that long rise by less than 1 mV in this time
_ABOVE_EMPTY_MV = const(100)
_NEARLY_EMPTY_MV = const(300)  # above that
_TRICKLE_SHARE = const(16)
_LARGE_BANDS = const(8)  # a current that varies within its band then changes by a quarter at most

_STEP_MV = const(60)
_OWN_MV_PER_S = const(6)  # how fast a cell near the end of its curve may leave the others
_OWN_RESISTANCE = const(4)  # and how many times as far as they, or as little, it may follow a load
_CROSSING_RESISTANCE = const(2)
_NO_MOVE_MV = const(0x10000)
_LONGEST_MS = const(100_000)


class CurrentCheck:
    """Finds a current sensor that reads steady while every cell moves.

    Under a steady current, cells move no faster than they did a moment ago: relaxation dies away, and their curve bends
    slowly. Near full and empty it is steep, so there they are only judged for moving back against a large current.
    """

    def __init__(self, config: "Config", pack: "PackState") -> None:
        self._settings, ratings = section(config, "diagnose"), section(config, "pack")
        self._frost_decic, self._tenth_c_a = ratings.min_charge_decic, ratings.capacity_mah // 10_000
        self._measured, self._cells, self._switching = pack.measured, pack.cells, pack.switching
        self._open_mv, self._live_ms, self._lifted_ms = _ANY_MV, 0, 0
        self._band_ma = 4 * (self._settings.drift_ma or self._settings.small_ma // 10)
        self._low_mv, self._high_mv = ratings.cell_empty_mv + _ABOVE_EMPTY_MV, ratings.cell_full_mv
        self._steady_ma = self._steady_ms = self._rested_mv = self._creep_ms = 0
        self._last_moved_mv = self._last_window_ms = self._window_ms = self._odd_ms = 0
        self._from_min_mv = self._from_max_mv = self._margin_mv = 0

    def missed_a_charge(self, elapsed_ms: int) -> bool:
        """A closing has lifted the cells, though the sensor reads a discharge, or nothing in frost.

        A DC link that a charger held up gave no inrush to prove the sensor.
        """
        cells, drain_ma = self._cells, -self._measured.current_ma
        if not self._switching.live:
            self._open_mv, self._live_ms, self._lifted_ms = cells.min_mv if cells.valid else _ANY_MV, 0, 0
        if not self._switching.live or self._live_ms >= _CLOSING_MS:
            return False
        self._live_ms += elapsed_ms
        draining = drain_ma > self._settings.small_ma
        judged = draining or self._idle_in_frost(drain_ma)
        relaxing_a = drain_ma // 4000 if draining else self._tenth_c_a  # lifts them as far as relaxation might
        rise_mv = relaxing_a * interpolate(self._settings.pack_mohm_by_decic, cells.min_decic) // cells.count
        lifted = judged and cells.min_mv > self._open_mv + _NOISE_MV + rise_mv
        self._lifted_ms = self._lifted_ms + elapsed_ms if lifted and cells.valid else 0
        return self._lifted_ms >= _CONFIRM_MS

    def failed(self, elapsed_ms: int) -> bool:
        measured, cells = self._measured, self._cells
        band_ma = self._band_ma
        if min(cells.min_mv, self._from_min_mv) < self._low_mv + _NEARLY_EMPTY_MV:
            # Such cells answer a trickle as others do a load, so a small current must be steadier.
            band_ma = min(band_ma, max(band_ma // _TRICKLE_SHARE, abs(self._steady_ma) // _LARGE_BANDS))
        steady = -band_ma <= measured.current_ma - self._steady_ma <= band_ma
        end = (cells.max_mv >= self._high_mv) - (cells.min_mv <= self._low_mv)
        inside = self._low_mv < cells.min_mv and cells.max_mv < self._high_mv
        if not (steady and cells.valid and (inside or self._steady_ma * end > _LARGE_BANDS * self._band_ma)):
            self._steady_ma, self._from_min_mv = measured.current_ma, cells.min_mv
            self._steady_ms = self._last_window_ms = 0
            return False
        if not self._last_window_ms:
            self._begin_window(_ANY_MV, _WINDOW_MS)
            return False
        self._window_ms += elapsed_ms
        lowest_mv, highest_mv = cells.min_mv - self._from_min_mv, cells.max_mv - self._from_max_mv
        moved_mv = 0 if lowest_mv * highest_mv <= 0 or lowest_mv * end > 0 else min(abs(lowest_mv), abs(highest_mv))
        expected_mv = 2 * (self._last_moved_mv + 1) * (self._window_ms // 100) // (self._last_window_ms // 100)
        if moved_mv > self._margin_mv + expected_mv:
            self._odd_ms = min(self._odd_ms + elapsed_ms, _CONFIRM_MS)
            self._window_ms = min(self._window_ms, _LONGEST_MS)
            return self._odd_ms == _CONFIRM_MS
        self._odd_ms = 0
        if self._window_ms < _WINDOW_MS:
            return False
        risen = self._risen_in_frost(self._window_ms)
        self._begin_window(max(abs(lowest_mv), abs(highest_mv)), self._window_ms)
        return risen

    def _begin_window(self, moved_mv: int, window_ms: int) -> None:
        cells = self._cells
        self._last_moved_mv, self._last_window_ms = moved_mv, window_ms
        self._from_min_mv, self._from_max_mv = cells.min_mv, cells.max_mv
        self._window_ms = self._odd_ms = 0
        unseen_a = (5 * self._band_ma + abs(self._steady_ma) // 2) // 1000
        mohm = interpolate(self._settings.pack_mohm_by_decic, cells.min_decic)
        self._margin_mv = _NOISE_MV + unseen_a * mohm // cells.count

    def _idle_in_frost(self, current_ma: int) -> bool:
        return 2 * abs(current_ma) < self._band_ma and self._cells.min_decic < self._frost_decic

    def _risen_in_frost(self, window_ms: int) -> bool:
        """The sun comes up too slowly for the windows, and frozen cells are harmed by any charge."""
        cells = self._cells
        idle = self._idle_in_frost(self._steady_ma)
        lower_mv, higher_mv = min(cells.min_mv, self._from_min_mv), max(cells.min_mv, self._from_min_mv)  # of two looks
        if not idle or self._steady_ms < _RELAXED_MS:
            self._steady_ms = self._steady_ms + window_ms if idle else 0
            self._rested_mv = higher_mv
            return False
        self._creep_ms += window_ms
        self._rested_mv = min(self._rested_mv + self._creep_ms // _CREEP_MS, higher_mv)
        self._creep_ms %= _CREEP_MS
        return lower_mv > self._rested_mv + self._margin_mv


@micropython.viper
def _furthest(now_mv: ptr16, before_mv: ptr16, count: int, left_out: int, sign: int) -> int:
    """Of all cells but one, that which has risen furthest, or with a negative `sign` fallen."""
    cell = 0
    most = 0 - _NO_MOVE_MV
    for index in range(count):
        moved = (now_mv[index] - before_mv[index]) * sign
        if moved > most and index != left_out:
            cell = index
            most = moved
    return cell


@micropython.viper
def _copy(into: ptr16, source: ptr16, count: int):  # type: ignore[no-untyped-def]  # noqa: ANN202
    for index in range(count):
        into[index] = source[index]


class StepCheck:
    """Finds a cell whose reading steps alone, which no true cell does.

    At the end of a chip, that is a loose sense wire, with no second cell to show in. Elsewhere the pack goes on until
    the cell would be beyond a limit, had it not stepped. So it does after a step to a limit, which the voltage faults
    take at its word.
    """

    def __init__(self, config: "Config", pack: "PackState") -> None:
        ratings = section(config, "pack")
        self._min_mv, self._max_mv = ratings.cell_min_mv, ratings.cell_max_mv
        self._cells, self._measured = pack.cells, pack.measured
        self._small_ma = section(config, "diagnose").small_ma
        self._low_mv, self._high_mv = ratings.cell_empty_mv, (ratings.cell_full_mv + ratings.cell_max_mv) // 2
        self._ends = bytearray(pack.cells.count)
        first = 0
        for inputs in section(config, "monitor").used_inputs:
            self._ends[first] = 1
            first += bin(inputs).count("1")
            self._ends[first - 1] = 1
        self._before_mv = array("H", [0] * pack.cells.count)
        self._sweeps = self._suspect = self._hiding = self._hidden_mv = self._apart_mv = 0
        self._since_ms = _LONGEST_MS
        self._agreed = False  # `_before_mv` agreed with the snapshot before it, so it holds no spike
        self._follows = False  # the hiding cell's reading still follows the cell

    def stepped(self, elapsed_ms: int) -> bool:
        """A step counts once it has stood for two snapshots."""
        cells, before_mv = self._cells, self._before_mv
        if self._since_ms < _LONGEST_MS and not self._suspect:
            self._since_ms += elapsed_ms
        if cells.sweeps == self._sweeps:
            return False
        self._sweeps = cells.sweeps
        cell, failed = self._suspect - 1, False
        # The step itself may change the current, so the second look asks only that the cell still stands apart.
        if cells.sweep_valid and cell >= 0 and max(self._lead_mv(cell, -1, 1), self._lead_mv(cell, 1, 1)) > 0:
            failed = self._take_step(cell, before_mv[cell], cells.cell_mv[cell])
        elif cells.sweep_valid:
            self._suspect = self._lone_cell(-1) or self._lone_cell(1)
            if self._suspect and self._agreed:
                return False
            self._agreed = not self._suspect and self._since_ms < _LONGEST_MS
        _copy(before_mv, cells.cell_mv, cells.count)
        self._suspect = self._since_ms = 0
        return failed or (cells.sweep_valid and self._hides_a_limit())

    def slept(self, elapsed_ms: int) -> None:
        """The cells have not been watched for that long."""
        self._since_ms = min(self._since_ms + elapsed_ms, _LONGEST_MS)

    def _lone_cell(self, sign: int) -> int:
        """Counted from 1, or 0 for none."""
        cells = self._cells
        cell = _furthest(cells.cell_mv, self._before_mv, cells.count, -1, sign)
        ahead_mv = (cells.cell_mv[cell] - cells.sum_mv // cells.count) * sign
        driven = self._measured.current_ma * sign > self._small_ma
        if driven and ahead_mv < _NOISE_MV:
            return 0  # a cell that is driven back from the steep end of its curve catches up at a stroke
        # When a load ends, resistance brings a cell back to the others, and not from one side of them to the other.
        crossed = not driven and ahead_mv > _STEP_MV and self._lead_mv(cell, sign, 1) > ahead_mv
        resistance = _CROSSING_RESISTANCE if crossed else _OWN_RESISTANCE
        return cell + 1 if self._before_mv[cell] and self._lead_mv(cell, sign, resistance) > 0 else 0

    def _lead_mv(self, cell: int, sign: int, resistance: int) -> int:
        """How much further it has moved that way than a cell of that many times more, or less, resistance could."""
        cells = self._cells
        next_mv = self._moved_mv(_furthest(cells.cell_mv, self._before_mv, cells.count, cell, sign)) * sign
        next_mv = next_mv * resistance if next_mv > 0 else -(-next_mv // resistance)
        return self._moved_mv(cell) * sign - next_mv - _STEP_MV - _OWN_MV_PER_S * self._since_ms // 1000

    def _moved_mv(self, cell: int) -> int:
        return self._cells.cell_mv[cell] - self._before_mv[cell]

    def _take_step(self, cell: int, from_mv: int, to_mv: int) -> bool:
        inside = self._low_mv < to_mv < self._high_mv
        along_mv = (self._cells.sum_mv - sum(self._before_mv) - to_mv + from_mv) // (self._cells.count - 1)
        step_mv = from_mv + along_mv - to_mv  # the load may have moved every cell meanwhile
        mean_mv = self._cells.sum_mv // self._cells.count  # a reading that is mended comes back, but not past it
        past_mv = mean_mv - to_mv if from_mv > mean_mv else to_mv - mean_mv
        if self._hidden_mv and cell == self._hiding:
            self._hidden_mv += step_mv
            if abs(self._hidden_mv) < _STEP_MV:
                self._hidden_mv = 0
        elif self._low_mv < from_mv < self._high_mv or past_mv > _STEP_MV:
            if inside and self._ends[cell]:
                self._measured.stepped_cell = cell + 1
                return True
            self._hiding, self._hidden_mv, self._follows = cell, step_mv, inside
            self._apart_mv = from_mv + along_mv - self._others_mv()
        return False

    def _hides_a_limit(self) -> bool:
        """A reading that has left for a limit may be a floating pin's, so its cell may also move with the rest."""
        if not self._hidden_mv:
            return False
        reading_mv = self._cells.cell_mv[self._hiding]
        own_mv = reading_mv + self._hidden_mv
        along_mv = own_mv if self._follows else self._others_mv() + self._apart_mv
        if not self._follows and 2 * abs(along_mv - reading_mv) < abs(self._hidden_mv):
            self._hidden_mv = 0  # it has crept most of the way back
            return False
        beyond = own_mv > self._max_mv or (own_mv < self._min_mv and self._hidden_mv < 0)
        if self._min_mv <= along_mv <= self._max_mv and not beyond:
            return False
        self._measured.stepped_cell, self._hidden_mv = self._hiding + 1, 0
        return True

    def _others_mv(self) -> int:
        cells = self._cells
        return (cells.sum_mv - cells.cell_mv[self._hiding]) // (cells.count - 1)
