"""The master: its parts, the job that each row of the schedule runs, and the clock."""

from array import array

from cellward.compat import bind, const, micropython, ptr32
from cellward.master.charging import build_charging
from cellward.master.communication.services import READ_MEMORY
from cellward.master.communication.vehicle import Vehicle
from cellward.master.core.backstop import Backstop
from cellward.master.core.faults import SUSPECT, Faults
from cellward.master.core.holds import RESTARTED
from cellward.master.core.permit import Permit
from cellward.master.core.why import Why
from cellward.master.estimation import Estimator
from cellward.master.measurement.cells import build_cell_source
from cellward.master.measurement.sensors import Sensors
from cellward.master.memory import build_memory
from cellward.master.protection import signals as s
from cellward.master.protection.diagnose import Diagnose
from cellward.master.protection.limits import Limits
from cellward.master.schedule import Schedule
from cellward.master.settings import absolute_limits
from cellward.master.state import PackState
from cellward.master.switching import build_sequencer
from cellward.master.switching.outputs import Outputs
from cellward.master.switching.pins import Pins
from cellward.master.switching.request import Request
from cellward.master.switching.thermal import Thermal
from cellward.settings import section
from cellward.store import layout
from cellward.ticks import TICKS_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from cellward.config import Config
    from cellward.hal import Board
    from cellward.master.schedule import Job

    class Console(Protocol):
        heard: bool

        def update(self, elapsed_ms: int) -> object: ...


TICK_US = const(10000)
_PAUSE_MS = const(20)
_LONGEST_STEP_MS = const(10000)
_BURSTS_US = const(1000)  # a charger that must be heard more often than this is heard between the jobs too

# The clock, as an array: it costs one look-up.
_DUE_US = const(0)
_LAST_US = const(1)
_RUNNING = const(2)  # a tick has set the two


class Master:
    """Call `poll` again within the time that it returns. `source` replaces the configured cell source."""

    def __init__(self, config: "Config", board: "Board", source: "Any" = None) -> None:
        self.pins = pins = Pins(config, board)  # first, so that everything is off whatever fails below
        self.name = section(config, "pack").name
        self.faults = faults = Faults(config)
        self.source = source or build_cell_source(config, board)
        self.pack = pack = PackState(self.source.cells)
        self.source.attach(pack)
        self.estimator = Estimator(config, pack)
        self.memory = build_memory(config, board, pack, faults, self.estimator)
        self.request = Request(config, pack)
        self.vehicle = Vehicle(config, board.can("vehicle"), pack, faults, self.memory, self.request)
        self.sensors = Sensors(config, board, pack, self.memory, self.vehicle.current_sensor)
        self._limits = Limits(config, pack)
        self.diagnose = diagnose = Diagnose(config, pack, faults, self._limits)
        self.charging = build_charging(config, pins.board, pack, faults)
        if self.memory.kept(layout.PARKED):
            self.charging.resume(self.memory.kept(layout.CHARGE_COMPLETE_BP))
        self.permit = permit = Permit(config, pack, faults, diagnose, self.request, self.memory)
        self.sequencer = build_sequencer(
            config, pins.outputs, pack, permit, diagnose, self.sensors.current, self.memory
        )
        self.backstop = Backstop(absolute_limits(config), pack.cells, self._overrule)
        self._outputs = Outputs(config, pins.outputs, pack, permit)
        self._why = Why(pack, permit, faults, diagnose)
        self._thermal = Thermal(config, pack, self._limits)
        self.memory.keep(layout.PARKED, 0, False)  # every part has now seen how the last run ended
        self._balances_open = section(config, "contactors").balance_while_open
        self.console: "Console | None" = None
        self.settings_service: "Any" = None  # `update.service` joins itself here
        self._has_dc_charger = "dc_charge" in pins.outputs
        self.asleep = False
        self._house: "Any" = None
        if "house" in config or self.vehicle.mapped is not None:  # a released image has the frames, but no section
            from cellward.master.house.keeper import Keeper  # only with house or vehicle.frames

            self._house = Keeper(config, pack, self.memory)
        self._parking: "Any" = None
        if "parking" in config:
            from cellward.master.parking import Parking  # only with parking

            self._parking = Parking(config, board, pack, self.charging)
        self.recorder: "Any" = None
        # A board class from before the recorder lacks the method.
        if section(config, "storage").recorder and (flash := getattr(board, "recorder_flash", lambda: None)()):
            from cellward.master.recorder.recorder import Recorder  # only with port:rp2

            self.recorder = Recorder(flash, pack, faults, self.memory, section(config, "pack").capacity_mah)
            self.vehicle.uds.services.handlers[READ_MEMORY] = self.recorder.answer
        self._expander: "Any" = getattr(board, "expander", None)  # now that every part has taken its pins
        self.schedule = Schedule(self._jobs(), self._eventful, board.ticks_us)
        self.ticks = 0  # changes after each whole protection pass; only then may the watchdog be fed
        self._ticks_us = board.ticks_us
        self._clock = array("i", (board.ticks_us() & TICKS_MASK, 0, 0))
        self._verdict = self._state = -1
        self._paused_ms = self._second_ms = 0
        self._overtaken = False
        self._recorded = faults.changes
        self._hear_charger, self._serve_cells = self.charging.service, self.source.service
        bind(self, "tick _timed_tick")

    def _jobs(self) -> "dict[str, Job]":
        source, vehicle, charging = self.source, self.vehicle, self.charging
        jobs: "dict[str, Job]" = {
            "sync": source.sync,
            "cells": self._take_cells,
            "receive": vehicle.receive,
            "sensors": self.sensors.sample,
            "faults": self._judge,
            "permit": self.permit.update,
            "switching": self.sequencer.update,
            "backstop": self.backstop.update,
            "permit_review": self.permit.review,
            "publisher": vehicle.publisher.update,
            "announce": self._announce,
            "record": self._record,
            "switches": self._take_switches,
            "slow_sensors": self.sensors.sample_slow,
            "count": self.estimator.count,
            "estimator": self.estimator.work,
            "ratings": self._limits.rate,
            "limits": self._limits.derate,
            "outputs": self._set_outputs,
            "current_signals": self.diagnose.watch_current,
            "part_signals": self.diagnose.watch_parts,
            "trend_signals": self.diagnose.watch_trends,
            "snapshot": source.snapshot,
            "dc_charger" if self._has_dc_charger else "charger": charging.talk,
            "charge_review": charging.review,
            "charge_decide": charging.decide,
            "charge_regulate": charging.regulate,
            "reasons": self._explain,
            "vehicle_bus": self._check_buses,
            "uds": vehicle.uds.update,
            "console": self._converse,
            "store": self.memory.update,
        }
        if source.polls_within_tick:
            jobs["cell_bus"] = lambda _: source.service()
        if vehicle.mapped is not None:
            jobs["mapped_frames"] = vehicle.mapped.update
        if self._house is not None:
            jobs["charge_stages"], jobs["charge_voltage"] = self._house.review, self._house.regulate
        if self.recorder is not None:
            jobs["recorder"], jobs["recorder_flash"] = self.recorder.sample, self.recorder.write
        if self._expander is not None:
            jobs["expander"] = self._poll_expander
        if self._parking is not None:
            jobs["parking"] = self._park
        return jobs

    def tick(self, elapsed_ms: int, paused_ms: int = 0) -> None:
        """One pass. `paused_ms` of the elapsed time was spent not looking, and counts towards no debounce."""
        if self.asleep:
            self._doze(elapsed_ms)
        else:
            self._paused_ms = paused_ms
            self.schedule.tick(elapsed_ms)
        self.ticks = (self.ticks + 1) & 0xFFFF

    @micropython.viper
    def poll(self) -> int:
        """Do what is due, and return the microseconds until the next call."""
        if self.asleep:
            self.tick(self._parking.nap())
            self._clock[_RUNNING] = 0  # it may have stood still
            return 0
        clock, ticks_us = ptr32(self._clock), self._ticks_us
        listen_us = int(self.charging.listen_us)
        if listen_us:
            self._hear_charger()
        # The next tick is never more than a period ahead, so any other distance to it means that it is due.
        now_us = int(ticks_us()) & int(TICKS_MASK)
        left_us: int = (clock[_DUE_US] - now_us) & int(TICKS_MASK)
        if left_us == 0 or left_us > TICK_US:
            self.schedule.between = None
            if listen_us and listen_us < _BURSTS_US:
                self.schedule.between = self._hear_charger
            self._timed_tick(self._clock, now_us)
            return 0  # the watchdog is fed first, and then the charger's controller has waited longest
        wait_us = int(self._serve_cells())
        if listen_us and listen_us < wait_us:
            wait_us = listen_us
        left_us = (clock[_DUE_US] - int(ticks_us())) & int(TICKS_MASK)
        return 0 if left_us > TICK_US else wait_us if wait_us < left_us else left_us

    def inhibit(self) -> None:
        """Open the pack, and hold it open until the next boot."""
        self.pins.rest(True)
        self.permit.stop()
        self.sequencer.update(0)
        self.sequencer.publish()
        self._limits.publish()

    def require_release(self) -> None:
        """Stay open until the close request has been withdrawn once, as after a crash or a watchdog reset."""
        self.permit.holds.set(RESTARTED)

    def at_rest(self) -> bool:
        """Open, and nobody asks to close."""
        return not (self.pack.switching.live or self.request.close or self.pack.charging.charge_close_request)

    def sleep(self) -> None:
        """Only for a pack that is at rest. From here on, `poll` naps until the parking logic wakes it."""
        self.asleep = True
        self.pins.rest(True)
        self.memory.keep(layout.CHARGE_COMPLETE_BP, self.charging.sleep(), False)
        self.source.sleep()
        self._note_parked(True)
        self._flush()
        self.pins.rest(False)

    def wake(self) -> None:
        """As after a boot, nothing closes until every measurement has been taken afresh."""
        self.asleep = False
        self.backstop.restart()
        self.pins.wake()
        self._outputs.forget()
        self._note_parked(False)
        self.source.wake()
        self.sensors.current.wake()
        self.estimator.resume()
        self.diagnose.restart()

    def note_settings_change(self) -> None:
        """Log it and store everything now. Only for an open pack, because that takes several ticks' time."""
        self.faults.signals[s.SETTINGS_CHANGED] = 1
        self.sensors.current.forget_zero()
        self._judge(1)
        self.memory.flush()

    def shutdown(self) -> None:
        self.inhibit()
        self.source.shutdown()
        self._flush()

    def _flush(self) -> None:
        self.memory.flush()
        if self.recorder is not None:
            self.recorder.flush()

    @micropython.viper
    def _timed_tick(self, clock: ptr32, now_us: int) -> int:
        mask, loop = int(TICKS_MASK), self.pack.loop
        if not clock[_RUNNING]:
            clock[_RUNNING] = 1
            clock[_DUE_US] = now_us
            clock[_LAST_US] = (now_us - TICK_US) & mask
        elapsed_ms = (((now_us - clock[_LAST_US]) & mask) + 500) // 1000
        clock[_LAST_US] = (clock[_LAST_US] + elapsed_ms * 1000) & mask  # the rounding carries over
        if (now_us - clock[_DUE_US]) & mask > TICK_US // 2:
            clock[_DUE_US] = now_us
            loop.late_ticks = min(int(loop.late_ticks) + 1, 0xFFFF)
        clock[_DUE_US] = (clock[_DUE_US] + TICK_US) & mask
        if elapsed_ms <= _PAUSE_MS:
            self.tick(elapsed_ms if elapsed_ms else 1, 0)
        else:
            # An open pack may stop for a flash erase. Its data is then stale, but that says nothing of the slaves.
            elapsed_ms = int(min(elapsed_ms, _LONGEST_STEP_MS))
            self.tick(elapsed_ms, 0 if self.pack.switching.live else elapsed_ms - _PAUSE_MS)
        loop.tick_us = tick_us = (int(self._ticks_us()) - now_us) & mask
        if tick_us > int(loop.worst_tick_us):
            loop.worst_tick_us = tick_us
        return 0

    # The jobs that join several parts

    def _take_cells(self, elapsed_ms: int) -> None:
        self.source.update(elapsed_ms)
        self.diagnose.watch_cells()
        self._overtaken = self._limits.overtaken()

    def _judge(self, elapsed_ms: int) -> None:
        pack, faults = self.pack, self.faults
        signals, measured = faults.signals, pack.measured
        signals[s.CURRENT_MA] = measured.confirmed_ma if measured.current_valid else s.UNKNOWN
        signals[s.INTERLOCK_OPEN] = 1 - measured.interlock
        faults.update(elapsed_ms - self._paused_ms, pack.switching.live, self.request.released)

    def _eventful(self) -> bool:
        pack, faults = self.pack, self.faults
        changed = faults.changes != self._recorded or self.permit.summary != self._verdict
        return changed or pack.switching.state != self._state or self.memory.store_now or self._overtaken

    def _announce(self, elapsed_ms: int) -> None:
        """The limits and the outputs follow an event in the same tick."""
        self._verdict, self._state = self.permit.summary, self.pack.switching.state
        if self._overtaken:
            self._overtaken = False
            self._limits.derate(0)
        else:
            self._limits.publish()
        self._outputs.update(0)

    def _record(self, elapsed_ms: int) -> None:
        if self.faults.changes != self._recorded or self.memory.store_now:
            self._recorded = self.faults.changes
            self.memory.record()

    def _poll_expander(self, elapsed_ms: int) -> bool:
        """True if it has just been lost."""
        signals = self.faults.signals
        was_lost = signals[s.EXPANDER_LOST] == 1
        signals[s.EXPANDER_LOST] = lost = self._expander.poll(elapsed_ms)
        return bool(lost) and not was_lost

    def _take_switches(self, elapsed_ms: int) -> None:
        pack = self.pack
        pressed = pack.measured.reset_button
        self.sensors.read_switches(elapsed_ms)
        self.sensors.current.find_zero()
        self.request.update(elapsed_ms)
        if pack.measured.reset_button and not pressed:
            self.faults.clear(True)

    def _set_outputs(self, elapsed_ms: int) -> None:
        self._thermal.update(elapsed_ms)
        self._outputs.update(elapsed_ms)

    def _explain(self, elapsed_ms: int) -> None:
        pack = self.pack
        self._why.update()
        self._limits.explain()
        self.estimator.may_balance = not pack.permit.no_balancing and (pack.switching.connected or self._balances_open)
        self._second_ms += elapsed_ms
        pack.loop.uptime_s += self._second_ms // 1000
        self._second_ms %= 1000

    def _overrule(self, forbids: int) -> None:
        self.permit.overruled = self.pins.overrule(forbids)

    def _park(self, elapsed_ms: int) -> None:
        in_use = self._heard() or not self.at_rest()
        idle_ms = 0 if self.diagnose.starting else elapsed_ms
        unsettled = self.faults.effect & SUSPECT != 0 or (self.recorder is not None and self.recorder.in_trip())
        if self._parking.sleep_is_due(idle_ms, in_use, self.source.balancing, unsettled):
            self.sleep()

    def _doze(self, elapsed_ms: int) -> None:
        self.diagnose.step_check.slept(elapsed_ms)
        if self.recorder is not None:
            self.recorder.pass_time(elapsed_ms)
        self.vehicle.receive(elapsed_ms)
        self._converse(elapsed_ms)
        lost = self._expander is not None and self._poll_expander(elapsed_ms)
        if self._parking.wake_is_due(elapsed_ms, self._heard()) or lost:
            self.wake()

    def _heard(self) -> bool:
        """On the vehicle bus or the console, since this was last asked."""
        vehicle, console = self.vehicle, self.console
        heard, vehicle.heard = vehicle.heard, False
        if console is not None and console.heard:
            heard, console.heard = True, False
        return heard

    def _note_parked(self, parked: bool) -> None:
        self.permit.park(parked)
        self.memory.keep(layout.PARKED, parked, False)

    def _check_buses(self, elapsed_ms: int) -> None:
        signals = self.faults.signals
        self.vehicle.check(elapsed_ms)
        signals[s.VEHICLE_CAN_FAILED] = not (self.vehicle.can.ok and self.charging.bus_ok)
        signals[s.INTERNAL_CAN_FAILED] = not self.source.bus_ok
        signals[s.REQUEST_LOST] = self.request.lost

    def _converse(self, elapsed_ms: int) -> None:
        if self.console is not None:
            self.console.update(elapsed_ms)
