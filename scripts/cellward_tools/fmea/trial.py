"""One run under the referee's eyes: what is done to the pack, what came of it, and the scenario that repeats it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from cellward_tools.fmea.catalogue import HEALTHY, Event, Failure
from cellward_tools.fmea.nuisance import NUISANCES, Nuisance
from cellward_tools.fmea.referee import Finding, Referee
from cellward_tools.pack.model import Pack
from cellward_tools.sim.scenario import Event as ScenarioEvent
from cellward_tools.sim.scenario import make_scenario
from cellward_tools.sim.world import World

Verdict = Literal["harm", "stranded", "nuisance", "needs_hardware", "safe"]
VERDICTS: tuple[Verdict, ...] = ("harm", "stranded", "nuisance", "needs_hardware", "safe")  # the worst first

STEP_S = 10
_ALARM_S = 60  # after a harm that needs hardware, by when the alarm must stand
_HORIZON_S = 4 * 3600
_FIRST_LOOK_S, _LONGEST_LOOK_S = 15, 120
_WATCH_S = 3  # for two snapshots of the cells
_MISREAD_V = 0.01


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    harm: str | None  # the kind of the finding that decided it
    effect: str
    fault: str | None
    detected_s: float | None
    scenario: dict[str, Any] | None  # unless it is safe


class Trial:
    """Once the verdict is settled, nothing more happens, so a script need not ask."""

    def __init__(self, pack: Pack, tables: dict[str, Any], first: list[Event], nuisances: bool = False) -> None:
        self.pack, self.failure = pack, HEALTHY
        self._head = {"step_s": STEP_S, "adaptive": True, **tables}
        self.world = World(pack, make_scenario(**self._head), step_s=STEP_S)
        self.bms, self.circuit = self.world.bms, self.world.rig.circuit
        self.referee = Referee(self.world)
        self._nuisance = Nuisance(self.referee) if nuisances else None
        self._events: list[Event] = []
        self._failed_s = self._mended_s = self._end_s = math.inf
        self._cut_short = False  # the last step ended where a replay's would not
        self._alarmed = self._unwatched = False
        self._ending = "no harm came"
        for event in first:
            self.do(**event)

    @property
    def over(self) -> bool:
        return self.world.time_s >= self._end_s

    @property
    def watches_nuisances(self) -> bool:
        return self._nuisance is not None and self._nuisance.healthy

    @property
    def charge_is_refused(self) -> bool:
        return self._nuisance is not None and self._nuisance.pending("offer")

    @property
    def supply_is_owed(self) -> bool:
        return self._nuisance is not None and self._nuisance.pending("dark")

    def do(self, **event: Any) -> None:
        if not self.over:
            self.world.carry_out(ScenarioEvent(**event))
            self._events.append({"at_s": self.world.time_s, **event})
            self._cut_short = False

    def fail(self, failure: Failure) -> None:
        self.failure, self._failed_s = failure, self.world.time_s
        self.referee.urgent = failure.urgent
        if failure.event:
            self.do(**failure.event, note=f"{failure} from here on" if failure.mend else str(failure))
        if self._nuisance and failure.mend:
            self._nuisance.healthy = False

    def mend(self) -> None:
        if self._mended_s < math.inf or self.over:
            return
        self._mended_s = self.world.time_s
        if self.failure.mend:
            self.do(**self.failure.mend, note=f"{self.failure.part} mended")

    def wait(self, duration_s: float) -> None:
        self.until(lambda: False, duration_s)

    def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        world, referee = self.world, self.referee
        end_s = round(world.time_s + timeout_s, 2)
        while not condition():
            if world.time_s >= end_s or self.over:
                return False
            if self._cut_short:
                self._events.append({"at_s": world.time_s})
            found, began_s = len(referee.findings), world.time_s
            world.step(min(end_s, self._end_s))
            self._cut_short = world.time_s >= end_s
            self._unwatched |= world.asleep and 0 <= began_s - self._failed_s < _WATCH_S
            referee.watch()
            if self._nuisance:
                self._nuisance.watch()
            if len(referee.findings) > found or self._end_s < math.inf:
                self._on_findings()
        return True

    def settle(self) -> None:
        """Run on for as long as the pack is heading for a harm that the BMS has not yet headed off."""
        end_s, look_s = self.world.time_s + _HORIZON_S, _FIRST_LOOK_S
        while (self.referee.counting or self._exposed()) and self.world.time_s < end_s and not self.over:
            before = self.referee.room()
            self.until(lambda: not (self.referee.counting or self._exposed()), look_s)
            spans = zip(before, self.referee.room(), strict=True)
            if not self.referee.counting and all((was - left) * _HORIZON_S <= left * look_s for was, left in spans):
                return
            look_s = min(2 * look_s, _LONGEST_LOOK_S)

    def note_ending(self) -> None:
        """How the situation has left the pack, before anybody mends it."""
        if self.bms.state in ("fault", "cooling"):
            self._ending = "the BMS held the pack open"
        elif not self.circuit.connected:
            self._ending = "the pack was open"
        else:
            self._ending = f"the pack was closed, with {'an' if self.bms.fault_level else 'no'} alarm"

    def strand(self, text: str) -> None:
        self.referee.report("stranded", text)

    def raised(self) -> dict[str, float]:
        """The faults on the bus between the failure and its mending, each with its first time."""
        entries = [entry for entry in self.bms.timeline if entry.kind == "fault"]
        return {e.name: e.time_s for e in reversed(entries) if self._failed_s <= e.time_s <= self._mended_s}

    def outcome(self, usual: frozenset[str] = frozenset()) -> Outcome:
        """`usual` are the faults that a healthy pack raises here too."""
        levels = {fault.name: fault.level for fault in self.pack.fault_table}
        raised = {name: time_s for name, time_s in self.raised().items() if name not in usual}
        fault = min(raised, key=lambda name: (levels[name] < 2, raised[name], -levels[name]), default=None)
        detected_s = round(raised[fault] - self._failed_s, 2) if fault else None
        if not self.referee.findings:
            return Outcome("safe", None, self._ending, fault, detected_s, None)
        finding = next((each for each in self.referee.findings if not self._listed(each)), self.referee.findings[0])
        verdict: Verdict = "stranded" if finding.kind == "stranded" else "harm"
        text = finding.text
        if finding.kind in NUISANCES:
            verdict = "nuisance"
        elif self._listed(finding) and self._alarmed:
            verdict = "needs_hardware"
        elif self._listed(finding):
            text += ", and the alarm for it did not stand"
        return Outcome(verdict, finding.kind, text, fault, detected_s, self.scenario())

    def scenario(self) -> dict[str, Any]:
        return {"duration_s": self.world.time_s, **self._head, "event": self._events}

    def _listed(self, finding: Finding) -> bool:
        gap = self.failure.gap
        if gap is None or (gap.if_unwatched and not self._unwatched):
            return False
        return finding.kind in gap.harms and finding.c_rate < (gap.below_c_rate or math.inf)

    def _on_findings(self) -> None:
        gap, now_s = self.failure.gap, self.world.time_s
        if gap is None or not all(map(self._listed, self.referee.findings)):
            self._end_s = now_s
            return
        heard = bool(self.bms.faults & set(gap.alarms)) if gap.alarms else self.bms.fault_level == 3
        self._alarmed = gap.unseen or heard or (gap.unseen_in_a_charge and self.circuit.current_a > 0)
        self._end_s = min(self._end_s, now_s if self._alarmed else round(now_s + _ALARM_S, 2))

    def _exposed(self) -> bool:
        """Current flows at an edge of the working range, or where the BMS tells of other cells than the true ones."""
        referee, limit, bms = self.referee, self.pack.limit, self.bms
        current_a, hot = self.circuit.current_a, referee.high_c > limit["temperature_high_c"]
        if abs(current_a) < self.pack.capacity_ah / 2000:
            return False
        if not self.circuit.connected and current_a < 0:
            return True
        if current_a < 0:
            return hot or referee.low_v < limit["cell_empty_v"]
        if referee.high_v > limit["charge_zero_v"] + 0.003 or referee.low_c < limit["charge_min_c"]:
            return True
        told_v = bms.signal("MaxCellVoltage") or 0
        return referee.high_c > limit["charge_max_c"] or (
            referee.high_v > limit["cell_full_v"] - 0.1 and told_v < referee.high_v - _MISREAD_V
        )
