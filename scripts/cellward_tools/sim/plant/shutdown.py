"""The shutdown circuit that powers the coils, and the relay logic of a vehicle whose BMS drives none."""

from cellward_tools.sim.plant.circuit import Circuit

_PRECHARGED = 0.95
_OVERLAP_US = 60_000


class ShutdownCircuit:
    """The crew's switches in series with the BMS's OK line. The latch that the racing rules ask for is left out."""

    def __init__(self, circuit: Circuit, drives_relays: bool) -> None:
        self._circuit, self._drives_relays = circuit, drives_relays
        self.switches_closed = self.closed = True
        self._running = self.tripped = False
        self._precharged_us: float | None = None

    def step(self, now_us: float, bms_ok: bool, requested: bool) -> None:
        closed = self.switches_closed and bms_ok
        if closed != self.closed:
            self.closed = closed
            for contactor in self._circuit.contactors.values():
                contactor.power(closed, now_us)
        if self._drives_relays:
            self._sequence(now_us, requested)

    def _sequence(self, now_us: float, requested: bool) -> None:
        """A circuit that closes again does not restart the relays by itself."""
        circuit = self._circuit
        self.tripped = requested and (self.tripped or (self._running and not self.closed))
        self._running = running = requested and self.closed and not self.tripped
        if not running:
            self._precharged_us = None
        elif self._precharged_us is None and (
            circuit.link_v >= _PRECHARGED * circuit.pack_v or circuit.resistor_ohm == float("inf")
        ):
            self._precharged_us = now_us
        since_us = -1.0 if self._precharged_us is None else now_us - self._precharged_us
        circuit.contactors["negative"].drive(int(running), now_us)
        circuit.contactors["precharge"].drive(int(running and since_us < _OVERLAP_US), now_us)
        circuit.contactors["positive"].drive(int(since_us >= 0), now_us)
