"""Vector network analysers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from instruments.drivers.base import Driver, Setting
from instruments.errors import InputError
from instruments.link import VisaLink, quote
from instruments.roles import VnaSweep

_BANDWIDTHS = (*(step * 10**decade for decade in range(6) for step in (1, 1.5, 2, 3, 5, 7)), 1e6)
_BANDWIDTH = Setting("IF bandwidth", ":SENS1:BAND", "Hz", choices=_BANDWIDTHS)
_POINTS = Setting("point count", ":SENS1:SWE:POIN", low=2, high=100_001, whole=True, tolerance=0)
_POWER = Setting("power", ":SOUR1:POW", "dBm")
_OUTPUT = Setting("RF output", ":OUTP1", choices=(0, 1), whole=True)


class Znb(Driver):
    """Rohde & Schwarz ZNB and ZNA, on channel 1. It keeps the calibration and power that it finds."""

    kind = "vna"
    name = "rs-znb"
    identities = r"Rohde[^,]*, ?ZN[AB]"

    def __init__(self, link: VisaLink, identity: str) -> None:
        super().__init__(link, identity)
        low, high, ports = self._numbers(":SYST:FREQ? MIN;:SYST:FREQ? MAX;:INST:PORT:COUN?", 3)
        self._start = Setting("start frequency", ":SENS1:FREQ:STAR", "Hz", low, high)
        self._stop = replace(self._start, label="stop frequency", header=":SENS1:FREQ:STOP")
        self._port = Setting("port", "", low=1, high=ports, whole=True)

    def settings(self) -> dict[str, str]:
        numbers = self._read_settings(self._start, self._stop, _POINTS, _BANDWIDTH, _POWER)
        return numbers | {"calibration": self._calibration()}

    def make_safe(self) -> None:
        self._turn_off(_OUTPUT)

    def frequency_range(self) -> tuple[float, float]:
        return self._start.low, self._start.high

    def sweep(
        self, ports: Sequence[int], *, start: float, stop: float, points: int, if_bandwidth: float = 1e3
    ) -> VnaSweep:
        setup = [(self._start, start), (self._stop, stop), (_POINTS, points), (_BANDWIDTH, if_bandwidth)]
        for setting, value in setup + [(self._port, port) for port in ports]:
            setting.check(value, self.link.name)
        if start >= stop:
            raise InputError(f"A sweep must stop above its start, not run from {start:g} to {stop:g} Hz.")
        if len(ports) == 0 or len(set(ports)) != len(ports):
            raise InputError(f"A sweep needs one or more different ports, not {list(ports)}.")
        ascending = sorted(int(port) for port in ports)
        size, points = len(ports), int(points)

        with self.link.lock:
            self.link.write(
                ":INIT1:CONT 0;:TRIG1:SOUR IMM;:SENS1:SWE:TYPE LIN;:SENS1:SWE:COUN 1;:SENS1:AVER 0"
            )
            for setting, value in setup:
                self._set(setting, value)
            self.link.write(
                f":CALC1:PAR:DEF:SGR {','.join(map(str, ascending))};:FORM REAL,64;:FORM:BORD SWAP"
            )
            self._require_correction(ascending)  # only now, as a change of sweep can turn it off
            self._set(_OUTPUT, 1)
            seconds = 2 * size * self._number(":SENS1:SWE:TIME?")  # each port drives in turn
            self.link.query(":INIT1:IMM;*OPC?", self.link.timeout + seconds)
            frequency = self.link.query_block(":CALC1:DATA:STIM?", "<f8", count=points)
            traces = self.link.query_block(":CALC1:DATA:SGR? SDAT", "<c16", count=size * size * points)

        if not np.allclose(frequency, np.linspace(start, stop, points), rtol=1e-9, atol=1):
            raise self.link.fault("swept other frequencies than those asked for. Check channel 1's set-up.")
        if not np.all(np.abs(traces) < 1e30):
            raise self.link.fault("gave a sweep with missing or overloaded points. Lower its power.")
        order = [ascending.index(port) for port in ports]
        s = traces.reshape(size, size, points).transpose(2, 0, 1)[:, order][:, :, order]
        return VnaSweep(frequency.astype(np.float64), s.astype(np.complex128), tuple(map(int, ports)))

    def _calibration(self) -> str:
        return self.link.query(":SENS1:CORR:SST?").strip("'\"")

    def _require_correction(self, ports: Sequence[int]) -> None:
        # The switch alone is not enough: it is also on when only some ports are calibrated. Each trace's
        # label tells a full calibration from a partial or doubtful one.
        switched_on = self._number(":SENS1:CORR:STAT?")
        catalogue = self.link.query(":CALC1:PAR:CAT?").strip("'\"").split(",")
        traces = dict(zip(catalogue[1::2], catalogue[::2], strict=False))
        for out, into in product(ports, ports):
            parameter = f"S{out}{into}" if max(out, into) < 10 else f"S{out:02}{into:02}"
            if parameter not in traces:
                raise self.link.fault(f"made no trace for {parameter}. Check channel 1's port set-up.")
            self.link.write(f":CALC1:PAR:SEL {quote(traces[parameter])}")
            label = self._calibration()
            if not switched_on or not label.upper().startswith(("CAL", "CAI")) or "OFF" in label.upper():
                raise self.link.fault(
                    f"has no valid error correction for {parameter} (its state is {label!r}). "
                    "Calibrate channel 1 over these ports and frequencies, or recall a calibration."
                )
