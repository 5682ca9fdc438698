"""A four-port Rohde & Schwarz ZNB vector network analyser, with one channel."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from instruments.sim.scpi import ScpiInstrument, Setting, command
from instruments.sim.scpi_data import Choice, Integer, Number, ScpiError, block, boolean, string

_FREQUENCY = Number(100e3, 40e9, "HZ")
_BANDWIDTHS = [step * 10.0**decade for decade in range(6) for step in (1, 1.5, 2, 3, 5, 7)] + [1e6]
_BANDWIDTH = Number(1, 1e6, "HZ", _BANDWIDTHS)


class Znb(ScpiInstrument):
    """`network(frequency)` gives `s[f, 4, 4]` at the test ports. It starts calibrated; `*RST` loses that."""

    identity = "Rohde-Schwarz,ZNB40-4Port,SIMULATED,3.45"

    start = Setting("[SENSe#:]FREQuency:STARt", _FREQUENCY, _FREQUENCY.low)
    stop = Setting("[SENSe#:]FREQuency:STOP", _FREQUENCY, _FREQUENCY.high)
    points = Setting("[SENSe#:]SWEep:POINts", Integer(1, 100_001), 201)
    sweep_type = Setting("[SENSe#:]SWEep:TYPE", Choice("LINear", "LOGarithmic"), "LIN")
    sweep_count = Setting("[SENSe#:]SWEep:COUNt", Integer(1, 100_000), 1)
    bandwidth = Setting("[SENSe#:]BANDwidth[:RESolution]", _BANDWIDTH, 1e4)
    averaging = Setting("[SENSe#:]AVERage[:STATe]", boolean, False)
    corrected = Setting("[SENSe#:]CORRection[:STATe]", boolean, False)
    power = Setting("SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]", Number(-60, 10, "DBM"), -10.0)
    continuous = Setting("INITiate#:CONTinuous", boolean, True)
    trigger = Setting("TRIGger#[:SEQuence]:SOURce", Choice("IMMediate"), "IMM")
    channel = Setting("INSTrument:NSELect", Integer(1, 1), 1)
    byte_order = Setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), "SWAP")

    def __init__(
        self, network: Callable[[NDArray[np.float64]], NDArray[np.complex128]], rng: np.random.Generator
    ) -> None:
        super().__init__()
        self._network, self._rng = network, rng
        self.reset()
        self.corrected = True
        self.calibrated_ports = {1, 2, 3, 4}

    def reset(self) -> None:
        super().reset()
        self._bits = 0
        self.output, self._switched_on = True, False
        self._ports: list[int] = []
        self._selected = (2, 1)
        self._measured: NDArray[np.complex128] | None = None

    @property
    def driving(self) -> bool:
        return self._switched_on

    @command("OUTPut#[:STATe]", boolean)
    def _set_output(self, _: int, on: bool) -> None:
        self.output = self._switched_on = on

    @command("OUTPut#[:STATe]?")
    def _get_output(self, _: int) -> bool:
        return self.output

    @command("INSTrument:PORT:COUNt?")
    def _port_count(self) -> int:
        return 4

    @command("SYSTem:FREQuency?", _FREQUENCY)
    def _frequency_limit(self, limit: float) -> float:
        return limit

    @command("[SENSe#:]CORRection:SSTate?")
    def _calibration_label(self, _: int) -> str:
        if not self.calibrated_ports.issuperset(self._selected):
            return "''"
        return "'CAL'" if self.corrected and "uncorrected" not in self.faults else "'CAL OFF'"

    @command("CALCulate#:PARameter:CATalog?")
    def _catalogue(self, _: int) -> str:
        return "'" + ",".join(f"{name},S{i}{j}" for name, (i, j) in self._traces().items()) + "'"

    @command("CALCulate#:PARameter:SELect", string)
    def _select(self, _: int, name: str) -> None:
        if name not in self._traces():
            raise ScpiError(-224)
        self._selected = self._traces()[name]

    @command("[SENSe#:]SWEep:TIME?")
    def _sweep_time(self, _: int) -> float:
        return self.points / self.bandwidth

    @command("FORMat[:DATA]", Choice("ASCii", "REAL"), Number(0, 64, steps=(0, 32, 64)), optional=1)
    def _set_format(self, kind: str, bits: float = 32) -> None:
        self._bits = int(bits) if kind == "REAL" else 0

    @command("FORMat[:DATA]?")
    def _format(self) -> tuple[str, int]:
        return "REAL" if self._bits else "ASC", self._bits

    @command("CALCulate#:PARameter:DEFine:SGRoup", Integer(1, 4), repeats=True)
    def _define_group(self, _: int, *ports: int) -> None:
        if list(ports) != sorted(set(ports)):
            raise ScpiError(-224)
        self._ports, self._measured = [port - 1 for port in ports], None

    @command("INITiate#[:IMMediate]")
    def _sweep(self, _: int) -> None:
        if self.continuous:
            raise ScpiError(-213, "Init ignored")
        frequency = self._frequency()
        s = self._network(frequency)[:, self._ports][:, :, self._ports] * self.output
        if not self.corrected:  # the test cables' loss and delay
            s = s * np.exp(-0.05 * np.sqrt(frequency / 1e9) - 2j * np.pi * frequency * 8e-9)[:, None, None]
        if "overload" in self.faults:
            s[len(s) // 2] = 9.9e37
        noise = 1e-5 * math.sqrt(self.bandwidth / 1e3 / 2) * 10 ** (-(self.power + 10) / 20)
        self._measured = s + self._rng.normal(0, noise, s.shape) + 1j * self._rng.normal(0, noise, s.shape)

    @command("CALCulate#:DATA:STIMulus?")
    def _stimulus(self, _: int) -> object:
        return self._numbers(self._frequency())

    @command("CALCulate#:DATA:SGRoup?", Choice("SDATa"))
    def _group_data(self, _: int, _form: str) -> object:
        if self._measured is None or not self._ports:
            raise ScpiError(-230)
        return self._numbers(self._measured.transpose(1, 2, 0).ravel().view(np.float64))

    def _traces(self) -> dict[str, tuple[int, int]]:
        group = {f"Ch1_SG_S{i + 1}{j + 1}": (i + 1, j + 1) for i in self._ports for j in self._ports}
        return {"Trc1": (2, 1)} | group

    def _frequency(self) -> NDArray[np.float64]:
        if self.start > self.stop:
            raise ScpiError(-221)
        if self.sweep_type == "LOG":
            return np.geomspace(self.start, self.stop, self.points, dtype=np.float64)
        return np.linspace(self.start, self.stop, self.points, dtype=np.float64)

    def _numbers(self, values: NDArray[np.float64]) -> object:
        if not self._bits:
            return values.tolist()
        return block(
            values.astype(f"{'<' if self.byte_order == 'SWAP' else '>'}f{self._bits // 8}").tobytes()
        )
