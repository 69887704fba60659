"""One charge from plug-in to unplugging, whatever the charger."""

from cellward.compat import const
from cellward.master import state
from cellward.master.charging import finish, phases
from cellward.master.charging.preheat import HYSTERESIS_DECIC, Preheat
from cellward.master.charging.regulator import LimitWatch, Regulator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellward.master.charging.charger import Charger
    from cellward.master.charging.plug import Plug
    from cellward.master.state import PackState
    from cellward.settings import ChargingSettings, PackSettings

_SETTLE_MS = const(1000)
_CONNECT_MS = const(90_000)
_RIDE_OUT_MS = const(1000)  # of missing measurements
_REFUSED_MS = const(20_000)  # a limit that one bad reading has sent to zero stays there for up to 16 s
_STOP_MS = const(10_000)  # GB/T 27930's longest wait for the current to fall
_STOPPED_MA = const(5000)  # and the current at which it lets contactors open
_LEAVE_MS = const(200)
_PAUSE_MS = const(10_000)
_LONGEST_MS = const(100_000_000)
_TRIES = const(4)
_GOOD_MS = const(60_000)  # this much charging or heating renews the tries
_DERATED_DECIC = const(150)  # above the lowest charging temperature, cold no longer reduces the limit


class Controller:
    def __init__(
        self,
        settings: "ChargingSettings",
        ratings: "PackSettings",
        pack: "PackState",
        charger: "Charger",
        plug: "Plug",
    ) -> None:
        self._settings = settings
        self._ratings = ratings
        self._pack = pack
        self.charger = charger
        self.plug = plug
        self._regulator = Regulator(settings, ratings)
        self._watch = LimitWatch(settings)
        self._finish = finish.Finish(settings, ratings, pack, charger)
        self._preheat = Preheat(settings, ratings, pack, charger.adjustable)
        self._phase_ms = self._allowed_now_ma = self._blind_ms = self._refused_ms = 0
        # The SOC from which a restart counts, or 0. A parked master boots again and again with its plug in.
        self.complete_bp = settings.target_bp if plug.present and not charger.direct else 0
        self.request_ma = self.reason = self.problems = self._tries = self._good_ms = self._leaving_ms = 0
        self._measured = False

    def begin(self) -> None:
        """The plug has gone in."""
        self.charger.reset()
        self._finish.forget()
        self._preheat.renew()
        self._enter(phases.WAITING)

    def guard(self, plugged: bool) -> None:
        """Every 40 ms: stop the charge for what cannot wait for `decide`."""
        phase = self._pack.charging.charge_phase
        if not (plugged or self._leaving_ms):
            self._leaving_ms = 1
            self._stop(phases.PLUG_PULLED)
            self._pack.charging.charge_close_request = False
        elif phases.CONNECTING <= phase < phases.STOPPING:
            permit = self._pack.permit
            if permit.open_wanted or (permit.no_charge and phase > phases.HEATING):
                self._stop(phases.TROUBLE)
            elif not self.plug.offered:
                self._stop(phases.CHARGER_ENDED)

    def decide(self, elapsed_ms: int) -> None:
        pack = self._pack
        if self._phase_ms < _LONGEST_MS:
            self._phase_ms += elapsed_ms
        self._measured = measured = pack.cells.valid and pack.cells.temps_valid and pack.measured.current_valid
        if measured:
            self._finish.observe(elapsed_ms)
        if self._leaving_ms > _LEAVE_MS:
            self._forget()
        elif self._leaving_ms:
            self._leaving_ms += elapsed_ms  # it goes on for a moment, to tell the charger to stop
        elif (self.charger.unsafe or pack.permit.charger_locked) and not pack.charging.charge_close_request:
            self._fail()
        elif pack.charging.charge_phase == phases.STOPPING:
            self._await_stop()
        elif pack.charging.charge_close_request:
            self._run(elapsed_ms, measured)
        else:
            self._idle(measured)

    def regulate(self, steps: int) -> None:
        pack = self._pack
        watched = pack.charging.charge_close_request and pack.measured.current_valid
        others_ma = pack.limits.charge_continuous_ma if self._ratings.two_way else 0  # chargers that are always there
        if watched and self._watch.exceeded(steps, self.request_ma + others_ma, pack.measured.current_ma):
            if not self._ratings.two_way:
                self.problems |= state.CHARGER_OVER_LIMIT
            elif pack.charging.charge_phase != phases.STOPPING:
                self._stop(phases.NOT_ALLOWED)  # it may be theirs, and an alternator needs an orderly opening
        if phases.HEATING <= pack.charging.charge_phase < phases.STOPPING and self._measured:  # else the request stands
            if self.charger.adjustable:
                self.request_ma = self._adjusted_ma(steps)
            elif not self._allowed_now_ma:
                self.request_ma = 0
            elif self._share_ma() >= self._settings.max_ma:
                self.request_ma = self._settings.max_ma
            pack.charging.charger_enable = self.charger.owns_enable and (self.charger.adjustable or self.request_ma > 0)
        self.charger.steer(pack.charging.charge_phase, self.request_ma, self.reason)

    def _share_ma(self) -> int:
        """The chargers that are always there go first, and this one gets what they leave of the limit."""
        pack = self._pack
        if not self._ratings.two_way:
            return self._allowed_now_ma
        others_ma = pack.measured.current_ma - self.request_ma
        return max(0, min(self._allowed_now_ma, pack.limits.charge_continuous_ma - others_ma))

    def _adjusted_ma(self, steps: int) -> int:
        pack, charger, regulator = self._pack, self.charger, self._regulator
        allowed_ma = self._share_ma()
        if pack.thermal.heater == pack.charging.charge_heat_request:
            # Believing the smaller figure keeps a charger that overstates its output from charging frozen cells.
            regulator.follow_load(
                steps, min(charger.output_ma, self.request_ma), pack.measured.current_ma, pack.thermal.heater_ma
            )
        else:
            regulator.load_ma = pack.thermal.awaited_ma  # the heater is about to switch
        regulator.update(steps, allowed_ma, self._finish.headroom_mv, pack.measured.current_ma)
        most_ma = min(self._settings.max_ma, self.plug.limit_ma)
        request_ma = min(regulator.cells_ma + regulator.load_ma, most_ma)
        if request_ma >= charger.min_ma:
            return request_ma
        return charger.min_ma if charger.min_ma <= allowed_ma else 0

    def _enter(self, phase: int) -> None:
        if phase != self._pack.charging.charge_phase:
            self._pack.charging.charge_phase = phase
            self._phase_ms = 0

    def _idle(self, measured: bool) -> None:
        pack = self._pack
        phase = pack.charging.charge_phase
        if phase == phases.FAILED or self._phase_ms < (_PAUSE_MS if phase == phases.PAUSED else _SETTLE_MS):
            return
        if not (measured and pack.estimate.soc_valid):
            return
        if self.complete_bp and pack.estimate.soc_bp > self.complete_bp - self._settings.restart_bp:
            self._enter(phases.COMPLETE)
        elif phase == phases.COMPLETE:
            self._enter(phases.WAITING)
        elif pack.switching.state == state.OPEN or pack.switching.state == state.FAULT:
            self.problems = self.complete_bp = 0
            self.plug.wanted = self._may_start()
            if self.plug.wanted and self.plug.powered and self.charger.ready and not self.charger.problems:
                self._connect()

    def _may_start(self) -> bool:
        """If not, it enters the phase that says why."""
        if self._finish.at_full and not self._finish.credible:
            self.problems = state.CHARGE_ABANDONED
            self._enter(phases.PAUSED)
        elif self._finish.at_full:
            self._complete(phases.CELL_FULL)
        elif self._target_reached():
            self._complete(phases.SOC_REACHED)
        elif self._pack.permit.open_wanted or not self._pack.measured.shutdown_circuit:
            self._enter(phases.PAUSED)
        elif not (self._allowed_ma(False) or self._preheat.wanted()):
            self._refuse()
        elif self.plug.offered and self._mains_suffice():
            return True
        else:
            self._enter(phases.WAITING)
        return False

    def _refuse(self) -> None:
        """The cells may not take a current to start with. Near full, a pause may show that they never will."""
        cells = self._pack.cells
        cold = cells.min_decic < self._ratings.min_charge_decic + _DERATED_DECIC
        passing = (
            cold or cells.max_decic > phases.WARM_DECIC or self._pack.permit.no_charge or not self._finish.credible
        )
        if self._finish.near_full and self._pack.charging.charge_phase == phases.PAUSED and not passing:
            self._complete(phases.CELL_FULL)
            return
        if cold and self._preheat.given_up:
            self.problems = state.CHARGE_ABANDONED
        self._enter(phases.PAUSED)

    def _connect(self) -> None:
        self._watch.reset()
        self._regulator.reset(self._finish.headroom_mv)
        self._finish.reset()
        self._blind_ms = self._refused_ms = 0
        self._pack.charging.charge_close_request = True
        self._enter(phases.CONNECTING)

    def _target_reached(self) -> bool:
        return self._settings.target_bp < 10000 and self._pack.estimate.soc_bp >= self._settings.target_bp

    def _mains_suffice(self) -> bool:
        return self.charger.adjustable or self.plug.limit_ma >= self._settings.max_ma

    def _allowed_ma(self, charging: bool) -> int:
        """What the cells may take. Starting needs more margin than going on."""
        pack, settings = self._pack, self._settings
        allowed_ma = min(pack.limits.charge_continuous_ma, settings.max_ma)
        coldest_decic = self._ratings.min_charge_decic
        if not charging:
            coldest_decic += HYSTERESIS_DECIC
            if not self.charger.adjustable:
                if allowed_ma < settings.max_ma:
                    return 0
            elif allowed_ma < settings.end_ma and not self._finish.near_full:
                return 0
        return 0 if self._pack.permit.no_charge or pack.cells.min_decic < coldest_decic else allowed_ma

    def _run(self, elapsed_ms: int, measured: bool) -> None:
        pack, charger = self._pack, self.charger
        self._blind_ms = max(0, self._blind_ms - elapsed_ms) if measured else self._blind_ms + elapsed_ms
        if self.problems or charger.problems or self._blind_ms >= _RIDE_OUT_MS:
            self.problems |= charger.problems  # kept through the pause, even if stopping makes it go
            self._stop(phases.TROUBLE)
        elif not (charger.ready and self.plug.powered and self._mains_suffice()):
            self._stop(phases.CHARGER_ENDED)
        elif self._target_reached():
            self._stop(phases.SOC_REACHED)
        elif pack.switching.state == state.CLOSED and charger.running:
            if measured:
                self._serve(elapsed_ms)
        elif pack.charging.charge_phase != phases.CONNECTING or self._phase_ms >= _CONNECT_MS:
            self._stop(phases.TROUBLE)

    def _serve(self, elapsed_ms: int) -> None:
        pack = self._pack
        charging = pack.charging.charge_phase > phases.HEATING
        self._allowed_now_ma = allowed_ma = self._allowed_ma(charging)
        pack.charging.charge_heat_request = heat = self._preheat.update(elapsed_ms, not allowed_ma)
        refused_ms, self._refused_ms = self._refused_ms + elapsed_ms, 0
        if allowed_ma or (charging and self._finish.at_full):
            self._charge(elapsed_ms, allowed_ma)
        elif heat:
            self._enter(phases.HEATING)
            self._count_good(elapsed_ms)
        elif pack.charging.charge_phase == phases.HEATING or refused_ms >= _REFUSED_MS:
            self._stop(phases.NOT_ALLOWED)
        else:
            self._refused_ms = refused_ms

    def _charge(self, elapsed_ms: int, allowed_ma: int) -> None:
        pack, ending = self._pack, self._finish
        tapering = ending.at_full or (ending.near_full and pack.charging.charge_phase == phases.CONSTANT_VOLTAGE)
        self._enter(phases.CONSTANT_VOLTAGE if tapering else phases.CONSTANT_CURRENT)
        if pack.measured.current_ma >= ending.flowing_ma:
            self._count_good(elapsed_ms)
        verdict = ending.judge(elapsed_ms, allowed_ma, self.request_ma, self._phase_ms if tapering else 0)
        if verdict == finish.FULL:
            pack.charging.full_charges = (pack.charging.full_charges + 1) & 0xFF
        elif verdict == finish.STARVED:
            self.problems |= state.CHARGER_SILENT
        elif verdict == finish.TOO_STRONG:
            self.problems |= state.CHARGER_OVER_LIMIT
        if verdict:
            self._stop(finish.STOP_REASON[verdict])

    def _count_good(self, elapsed_ms: int) -> None:
        self._good_ms += elapsed_ms
        if self._good_ms >= _GOOD_MS:
            self._good_ms = self._tries = 0

    def _stop(self, reason: int) -> None:
        self.reason = reason
        self.request_ma = 0
        self._pack.charging.charger_enable = self._pack.charging.charge_heat_request = False
        self.charger.halt()
        self._enter(phases.STOPPING)

    def _await_stop(self) -> None:
        pack, settings = self._pack, self._settings
        stopped = (
            pack.measured.current_valid
            and pack.measured.current_ma <= min(settings.tolerance_ma, _STOPPED_MA)
            and not pack.thermal.heater
        )
        if self._phase_ms < (_SETTLE_MS if stopped else max(_STOP_MS, 3 * settings.lag_ms)):
            return
        pack.charging.charge_close_request = self.charger.wants_contactor = self.plug.wanted = False
        self._tries += 1
        if self.problems & state.CHARGER_OVER_LIMIT:
            self._enter(phases.FAILED)
        elif self.charger.unsafe or (self._tries >= _TRIES and self.reason > phases.SOC_REACHED):
            self._fail()
        elif self.reason <= phases.SOC_REACHED:
            self._complete(self.reason)
        else:
            self._enter(phases.WAITING if self.reason == phases.CHARGER_ENDED else phases.PAUSED)

    def _complete(self, reason: int) -> None:
        self.reason = reason
        self._tries = 0
        self._preheat.renew()
        self.complete_bp = min(self._pack.estimate.soc_bp, self._settings.target_bp) or 1
        self._enter(phases.COMPLETE)

    def _fail(self) -> None:
        self.problems |= self.charger.problems | state.CHARGE_ABANDONED
        self.plug.wanted = False
        self._enter(phases.FAILED)

    def _forget(self) -> None:
        pack = self._pack
        self.request_ma = self.reason = self.problems = self._tries = self._good_ms = self._leaving_ms = 0
        pack.charging.charge_phase = phases.UNPLUGGED
        self.complete_bp = 0
        self.charger.wants_contactor = self.plug.wanted = False
