"""Finds a current sensor that is wired the wrong way round, where no precharge could prove it."""

from array import array

from cellward.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.master.state import PackState

_SPAN_MS = const(1000)  # the cells are read half way, since either measurement may lag the other
_AGAINST_MV = const(40)
_LEAST_STEP_SHARE = const(4)  # of 1C
_FADE_SHARE = const(8)
_ANY_MA = const(100_000_000)


class PolarityCheck:
    """A step of the current moves every cell its way. Each second is compared with the last but one."""

    def __init__(self, capacity_mah: int, pack: "PackState") -> None:
        self._measured, self._cells, self._least_ma = pack.measured, pack.cells, capacity_mah // _LEAST_STEP_SHARE
        # For each of two seconds: its least and most current, and the lowest and highest cell in it, or 0.
        self._older, self._old = array("i", [0] * 4), array("i", [0] * 4)
        self._span_ms = self._recent_ma = self._min_mv = self._max_mv = 0
        self._low_ma, self._high_ma = _ANY_MA, -_ANY_MA

    def forget(self) -> None:
        """The cells have not been watched for a while."""
        self._older[2] = self._old[2] = self._min_mv = 0

    def reversed(self, elapsed_ms: int) -> bool:
        cells, current_ma = self._cells, self._measured.current_ma
        self._low_ma = low_ma = min(self._low_ma, current_ma)
        self._high_ma = high_ma = max(self._high_ma, current_ma)
        if self._span_ms < _SPAN_MS // 2:
            self._min_mv = cells.min_mv if cells.valid and self._measured.current_valid else 0
            self._max_mv = cells.max_mv
        self._span_ms += elapsed_ms
        if self._span_ms < _SPAN_MS:
            return False
        then = self._older
        # Cells that are still relaxing from a larger current may outweigh a small step.
        self._recent_ma = max(self._recent_ma - self._recent_ma // _FADE_SHARE, high_ma, -low_ma)
        least_ma = max(self._least_ma, self._recent_ma // 2)
        lowest_mv, highest_mv = self._min_mv - then[2], self._max_mv - then[3]
        fell = low_ma - then[1] > least_ma and max(lowest_mv, highest_mv) < -_AGAINST_MV
        rose = then[0] - high_ma > least_ma and min(lowest_mv, highest_mv) > _AGAINST_MV
        found = (fell or rose) and self._min_mv > 0 and then[2] > 0
        then[0], then[1] = low_ma, high_ma
        then[2], then[3] = self._min_mv, self._max_mv
        self._older, self._old = self._old, then
        self._span_ms, self._low_ma, self._high_ma = 0, _ANY_MA, -_ANY_MA
        return found
