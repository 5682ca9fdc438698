"""A four-channel Keysight Infiniium oscilloscope."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.sim.scpi import Blocked, ScpiInstrument, Setting, SettingPerSuffix, command
from instruments.sim.scpi_data import Choice, Integer, Number, ScpiError, block, boolean

_RATES = sorted(
    [step * 10.0**decade for decade in range(3, 9) for step in (1, 2, 5)] + [1e9 * 2**n for n in range(9)]
)
_CHANNEL = Choice("CHANnel1", "CHANnel2", "CHANnel3", "CHANnel4")
_SCREEN_CODES = 61440  # WORD codes from the bottom of the screen to its top
_ADC_STEP = _SCREEN_CODES // 1024
_TRIGGER_PROBE_POINTS = 65


@dataclass(frozen=True)
class _Record:
    codes: NDArray[np.int16]
    averages: int
    interval: float
    start: float
    full_scale: float
    offset: float


class Infiniium(ScpiInstrument):
    """`signal(channel, start, interval, points)` gives the volts at an input; time 0 is the sync edge."""

    identity = "KEYSIGHT TECHNOLOGIES,UXR0404A,SIMULATED,11.50.00000"
    highest_suffix = 4

    headers = Setting("SYSTem:HEADer", Choice("OFF", "0"), "OFF")
    displayed = SettingPerSuffix("CHANnel#:DISPlay", boolean, False)
    coupling = SettingPerSuffix("CHANnel#:INPut", Choice("DC50"), "DC50")
    full_scale = SettingPerSuffix("CHANnel#:RANGe", Number(8e-3, 8, "V"), 0.8)
    offset = SettingPerSuffix("CHANnel#:OFFSet", Number(-4, 4, "V"), 0.0)
    time_range = Setting("TIMebase:RANGe", Number(5e-11, 200, "S"), 1e-6)
    position = Setting("TIMebase:POSition", Number(-200, 200, "S"), 0.0)
    reference = Setting("TIMebase:REFerence", Choice("LEFT", "CENTer", "RIGHt"), "CENT")
    trigger_mode = Setting("TRIGger:MODE", Choice("EDGE"), "EDGE")
    trigger_source = Setting("TRIGger:EDGE:SOURce", _CHANNEL, "CHAN1")
    slope = Setting("TRIGger:EDGE:SLOPe", Choice("POSitive", "NEGative"), "POS")
    sweep = Setting("TRIGger:SWEep", Choice("AUTO", "TRIGgered", "SINGle"), "AUTO")
    mode = Setting("ACQuire:MODE", Choice("RTIMe"), "RTIM")
    interpolation = Setting("ACQuire:INTerpolate", Choice("OFF", "0"), "OFF")
    completion = Setting("ACQuire:COMPlete", Integer(0, 100), 90)
    rate = Setting("ACQuire:SRATe[:ANALog]", Number(_RATES[0], _RATES[-1], steps=_RATES), _RATES[-1])
    points = Setting("ACQuire:POINts[:ANALog]", Integer(16, 20_000_000), 1024)
    averaging = Setting("ACQuire:AVERage", boolean, False)
    averages = Setting("ACQuire[:AVERage]:COUNt", Integer(2, 65534), 16)
    source = Setting("WAVeform:SOURce", _CHANNEL, "CHAN1")
    view = Setting("WAVeform:VIEW", Choice("ALL"), "ALL")
    format = Setting("WAVeform:FORMat", Choice("ASCii", "WORD"), "ASC")
    byte_order = Setting("WAVeform:BYTeorder", Choice("MSBFirst", "LSBFirst"), "MSBF")
    streaming = Setting("WAVeform:STReaming", boolean, False)

    def __init__(
        self, signal: Callable[[int, float, float, int], NDArray[np.float64]], rng: np.random.Generator
    ) -> None:
        super().__init__()
        self._signal, self._rng = signal, rng
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.displayed[1] = True
        self._levels: dict[str, float] = {}
        self._records: dict[int, _Record] = {}
        self._armed = self._done = False

    @command("SYSTem:ERRor?", Choice("NUMBer", "STRing"), optional=1)
    def _error(self, form: str = "NUMB") -> str:
        entry = self._next_error()
        return entry if form == "STR" else entry.partition(",")[0]

    @command("TRIGger:LEVel", _CHANNEL, Number(-8, 8, "V"))
    def _set_level(self, channel: str, volts: float) -> None:
        self._levels[channel] = volts

    @command("TRIGger:LEVel?", _CHANNEL)
    def _level(self, channel: str) -> float:
        return self._levels.get(channel, 0.0)

    @command("STOP")
    def _stop(self) -> None:
        self._armed = False

    @command("CDISplay")
    def _clear_display(self) -> None:
        self._records = {}

    @command("SINGle")
    def _single(self) -> None:
        self._armed = not self._acquire([n for n, shown in self.displayed.items() if shown], 1)

    @command("ADER?")
    def _take_done_event(self) -> bool:
        if self._armed:
            self._single()
        done, self._done = self._done, False
        return done

    @command("DIGitize", _CHANNEL, repeats=True)
    def _digitize(self, *channels: str) -> None:
        self._armed = False
        if not self._acquire([int(name[-1]) for name in channels], self.averages if self.averaging else 1):
            raise Blocked

    @command("WAVeform:PREamble?")
    def _preamble(self) -> list[object]:
        r = self._record()
        points = len(r.codes)
        return [
            *(2 if self.format == "WORD" else 0, 2 if r.averages > 1 else 1, points, r.averages),
            *(r.interval, r.start, 0, r.full_scale / _SCREEN_CODES, r.offset, 0),
            *(1, points * r.interval, r.start, r.full_scale, r.offset),
            *('"01 JAN 2000"', '"00:00:00:00"', '"UXR0404A:SIMULATED"', 0, 100, 2, 1, 40e9, 0.0),
        ]

    @command("WAVeform:DATA?")
    def _data(self) -> object:
        r = self._record()
        if self.format == "ASC":
            return (r.codes * (r.full_scale / _SCREEN_CODES) + r.offset).tolist()
        data = r.codes.astype("<i2" if self.byte_order == "LSBF" else ">i2").tobytes()
        return b"#0" + data if self.streaming else block(data)

    def _record(self) -> _Record:
        if (record := self._records.get(int(self.source[-1]))) is None:
            raise ScpiError(-230)
        return record

    def _triggers(self) -> bool:
        channel, level = int(self.trigger_source[-1]), self._level(self.trigger_source)
        if "untriggered" in self.faults or abs(level - self.offset[channel]) > self.full_scale[channel] / 2:
            return False
        interval = 1 / self.rate
        probe = self._signal(
            channel, -interval * (_TRIGGER_PROBE_POINTS // 2), interval, _TRIGGER_PROBE_POINTS
        )
        beyond = probe > level if self.slope == "POS" else probe < level
        return bool(np.any(beyond[1:] & ~beyond[:-1]))

    def _acquire(self, channels: list[int], averages: int) -> bool:
        triggered = self._triggers()
        if not triggered and self.sweep != "AUTO":
            return False
        interval = 1 / self.rate
        duration = self.points * interval
        start = self.position - {"LEFT": 0, "CENT": 0.5, "RIGH": 1}[self.reference] * duration
        slip = 0 if triggered else self._rng.uniform(0, duration)  # an auto trigger comes at any time
        self._records = {}
        for n in channels:
            volts = self._signal(n, start + slip, interval, self.points)
            if "clipped" in self.faults:
                volts = volts + 100 * (np.arange(self.points) % 50 == 7)
            codes = self._convert(volts - self.offset[n], self.full_scale[n], averages)
            self._records[n] = _Record(codes, averages, interval, start, self.full_scale[n], self.offset[n])
        self._done = True
        return True

    def _convert(self, volts: NDArray[np.float64], full_scale: float, averages: int) -> NDArray[np.int16]:
        codes_per_volt = _SCREEN_CODES / full_scale
        noise = (1.5e-3 * full_scale + 0.3e-3) * codes_per_volt
        step = _ADC_STEP
        if averages > 1:
            # The noise exceeds an ADC step and so dithers it: quantisation averages away like noise.
            noise, step = math.sqrt((noise**2 + _ADC_STEP**2 / 12) / averages), 1
        codes = volts * codes_per_volt + self._rng.normal(0, noise, len(volts))
        edge = _SCREEN_CODES / 2
        return np.asarray(np.clip(np.rint(codes / step) * step, -edge, edge), dtype=np.int16)
