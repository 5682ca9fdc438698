"""Keysight's four-port network analysers, with one channel each."""

import re

from instruments.sim.scpi import Setting, command
from instruments.sim.scpi_data import Choice, Integer, Number, ScpiError, string
from instruments.sim.twins.vna import VnaTwin, sweep_settings

_PNA_REACH, _ENA_REACH = Number(10e6, 50e9, "HZ"), Number(300e3, 20e9, "HZ")


def _path(text: str) -> tuple[int, int]:
    if not (ports := re.fullmatch(r"S([1-4])_?([1-4])", text.strip("'\"").upper())):
        raise ScpiError(-224)
    return int(ports[1]), int(ports[2])


class Pna(VnaTwin):
    """An N5245A PNA-X."""

    identity = "Agilent Technologies,N5245A,SIMULATED,A.10.49.08"

    start, stop, points, byte_order = sweep_settings(_PNA_REACH, 100_001, "NORM")
    trigger = Setting("TRIGger[:SEQuence]:SOURce", Choice("IMMediate"), "IMM")

    def reset(self) -> None:
        super().reset()
        self._traces, self._name = {"CH1_S11_1": (1, 1)}, ""

    @command("SYSTem:CAPability:FREQuency:MINimum?")
    def _lowest(self) -> float:
        return _PNA_REACH.low

    @command("SYSTem:CAPability:FREQuency:MAXimum?")
    def _highest(self) -> float:
        return _PNA_REACH.high

    @command("SYSTem:CAPability:HARDware:PORTs:COUNt?")
    def _port_count(self) -> int:
        return 4

    @command("CALCulate#:PARameter:CATalog:EXTended?")
    def _catalogue(self, _: int) -> str:
        return '"' + ",".join(f"{name},S{i}{j}" for name, (i, j) in self._traces.items()) + '"'

    @command("CALCulate#:PARameter[:DEFine]:EXTended", string, _path)
    def _define(self, _: int, name: str, path: tuple[int, int]) -> None:
        if name in self._traces:
            raise ScpiError(110, "Duplicate measurement name")
        self._traces[name], self._measured = path, None

    @command("CALCulate#:PARameter:DELete[:NAME]", string)
    def _delete(self, channel: int, name: str) -> None:
        self._select(channel, name)
        del self._traces[name]

    @command("CALCulate#:PARameter:SELect", string)
    def _select(self, _: int, name: str) -> None:
        if name not in self._traces:
            raise ScpiError(-224)
        self._name = name

    @property
    def _selected(self) -> tuple[int, int]:
        if self._name not in self._traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self._traces[self._name]

    @command("CALCulate#:CORRection[:STATe]:INDicator?")
    def _indicator(self, _: int) -> str:
        return "MAST" if self.calibrated_ports.issuperset(self._selected) and self._correcting() else "NONE"

    @command("CALCulate#:CORRection:TYPE?")
    def _calibration_type(self, _: int) -> str:
        ports = ",".join(map(str, sorted(self.calibrated_ports)))
        covered = self.calibrated_ports.issuperset(self._selected)
        return f'"Full {len(self.calibrated_ports)} Port({ports})"' if covered else '""'

    @command("[SENSe#:]SWEep:MODE", Choice("HOLD", "CONTinuous", "SINGle"))
    def _sweep(self, _: int, mode: str) -> None:
        if mode != "HOLD":
            self._measure()

    @command("CALCulate#:X[:VALues]?")
    def _stimulus(self, _: int) -> object:
        return self._selected and self._numbers(self._frequency())

    @command("CALCulate#:DATA?", Choice("SDATA"))
    def _trace(self, _: int, _form: str) -> object:
        return self._data(self._selected)


class E5071c(VnaTwin):
    """With the 20 GHz test set."""

    identity = "Agilent Technologies,E5071C,SIMULATED,B.13.30"
    highest_suffix = 16

    start, stop, points, byte_order = sweep_settings(_ENA_REACH, 20_001, "NORM")
    trigger = Setting("TRIGger[:SEQuence]:SOURce", Choice("INTernal", "BUS"), "INT")
    trace_count = Setting("CALCulate#:PARameter:COUNt", Integer(1, 16), 1)

    def reset(self) -> None:
        super().reset()
        self._traces, self._selected = dict.fromkeys(range(1, 17), (1, 1)), 1

    @command("SERVice:SWEep:FREQuency:MINimum?")
    def _lowest(self) -> float:
        return _ENA_REACH.low

    @command("SERVice:SWEep:FREQuency:MAXimum?")
    def _highest(self) -> float:
        return _ENA_REACH.high

    @command("SERVice:PORT:COUNt?")
    def _port_count(self) -> int:
        return 4

    @command("FORMat[:DATA]", Choice("ASCii", "REAL", "REAL32"))
    def _set_named_format(self, kind: str) -> None:
        self._bits = {"ASC": 0, "REAL": 64, "REAL32": 32}[kind]

    @command("CALCulate#:PARameter#:DEFine", _path)
    def _define(self, _: int, trace: int, path: tuple[int, int]) -> None:
        self._traces[trace], self._measured = path, None

    @command("CALCulate#:PARameter#:DEFine?")
    def _definition(self, _: int, trace: int) -> str:
        return "S{}{}".format(*self._traces[trace])

    @command("CALCulate#:PARameter#:SELect")
    def _select(self, _: int, trace: int) -> None:
        if trace > self.trace_count:
            raise ScpiError(-221)
        self._selected = trace

    @command("SENSe#:CORRection:TYPE#?")
    def _calibration_type(self, _: int, trace: int) -> list[object]:
        ports = sorted(self.calibrated_ports)
        if not set(self._traces[trace]) <= self.calibrated_ports:
            return ["NONE", 0, 0, 0, 0]
        return [f"SOLT{len(ports)}", *ports, *[0] * (4 - len(ports))]

    @command("TRIGger[:SEQuence]:SINGle")
    def _sweep(self) -> None:
        if self.trigger != "BUS" or not self.continuous:
            raise ScpiError(-211, "Trigger ignored")
        self._measure()

    @command("SENSe#:FREQuency:DATA?")
    def _stimulus(self, _: int) -> object:
        return self._numbers(self._frequency())

    @command("CALCulate#[:SELected]:DATA:SDATa?")
    def _trace(self, _: int) -> object:
        return self._data(self._traces[self._selected])
