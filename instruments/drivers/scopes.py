"""Oscilloscopes. `ScopeDriver` finds the vertical range; a subclass gives only the dialect."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from instruments.drivers.base import Driver, Setting
from instruments.errors import InputError
from instruments.link import VisaLink
from instruments.roles import ScopeRecord

# Shares of the screen's height: what ranging aims at, the least that it accepts, and the most.
_AIM, _LEAST, _MOST = 0.75, 0.45, 0.94
_RANGING_SHOTS = 12


@dataclass(frozen=True)
class _Trigger:
    channel: int
    level: float


@dataclass(frozen=True)
class _Screen:
    height: float
    centre: float


class ScopeDriver(Driver, ABC):
    kind = "scope"
    _channel: ClassVar[Setting]
    _range: ClassVar[Setting]
    _offset: ClassVar[Setting]
    _averages: ClassVar[Setting]

    def __init__(self, link: VisaLink, identity: str) -> None:
        super().__init__(link, identity)
        self._screens: dict[int, _Screen] = {}

    def capture(
        self,
        channel: int,
        *,
        duration: float,
        sample_rate: float,
        trigger_channel: int,
        trigger_level: float,
        averages: int = 1,
    ) -> ScopeRecord:
        self._channel.check(channel, self.link.name)
        self._channel.check(trigger_channel, self.link.name)
        if averages != 1:
            self._averages.check(averages, self.link.name)
        if not (0 < duration < math.inf and 0 < sample_rate < math.inf):
            raise InputError(
                f"A capture needs a positive duration and rate, not {duration:g} s and {sample_rate:g} Sa/s."
            )
        if not self._offset.low <= trigger_level <= self._offset.high:
            raise InputError(
                f"The trigger level of {self.link.name} must be from {self._offset.low:g} to "
                f"{self._offset.high:g} V, not {trigger_level:g}."
            )
        channel, trigger = int(channel), _Trigger(int(trigger_channel), float(trigger_level))

        with self.link.lock:
            self._prepare(channel, trigger, duration, sample_rate)
            if trigger.channel != channel:
                self._show(trigger.channel, self._screen(max(1.0, 4 * abs(trigger.level)), trigger.level))
            record, screen = self._find_range(channel, trigger, duration)
            if averages > 1:
                record = self._average(int(averages), channel, record)
                if self._clipped(record, screen):
                    raise self.link.fault(f"clipped while averaging channel {channel}. Is the signal steady?")
        end = record.start + len(record.volts) * record.interval
        if record.start > record.interval or end < duration:
            raise self.link.fault(
                f"recorded from {record.start:g} to {end:g} s, not from 0 to {duration:g} s."
            )
        return record

    def _find_range(self, channel: int, trigger: _Trigger, duration: float) -> tuple[ScopeRecord, _Screen]:
        """Range on single shots: an average would hide the peaks that clip in each of its shots."""
        own_level = [trigger.level] if trigger.channel == channel else []  # it triggers only if on screen
        screen = self._screens.get(channel, self._screen(2.0, 0.0))
        if own_level and abs(trigger.level - screen.centre) > _MOST * screen.height / 2:
            screen = self._screen(2.0, trigger.level)
        for _ in range(_RANGING_SHOTS):
            shown = self._show(channel, screen)
            record = self._single(channel, trigger, duration)
            low, high = min([record.volts.min(), *own_level]), max([record.volts.max(), *own_level])
            if self._clipped(record, shown):
                if screen == (widest := self._screen(self._range.high, 0.0)):
                    raise self.link.fault(
                        f"clips on channel {channel} at its widest range. Add an attenuator."
                    )
                # A small screen says little of how large the signal is, so leave it in one stride.
                wider = max(4 * screen.height, 2.0)
                screen = widest if wider >= widest.height else self._screen(wider, screen.centre)
                continue
            fitted = self._screen((high - low) / _AIM, (high + low) / 2)
            if fitted.height * _AIM >= screen.height * _LEAST:
                self._screens[channel] = screen
                return record, shown
            screen = fitted
        raise self.link.fault(f"found no range that holds channel {channel}. Is the signal steady?")

    def _screen(self, height: float, centre: float) -> _Screen:
        """The nearest screen that the scope has."""
        height = min(max(float(f"{height:.3g}"), self._range.low), self._range.high)
        return _Screen(height, min(max(round(float(centre), 4), self._offset.low), self._offset.high))

    def _show(self, channel: int, screen: _Screen) -> _Screen:
        height = self._set(self._range, screen.height, channel)
        return _Screen(height, self._set(self._offset, screen.centre, channel))

    @staticmethod
    def _clipped(record: ScopeRecord, screen: _Screen) -> bool:
        return bool(np.abs(record.volts - screen.centre).max() > _MOST * screen.height / 2)

    @abstractmethod
    def _prepare(self, channel: int, trigger: _Trigger, duration: float, sample_rate: float) -> None: ...

    @abstractmethod
    def _single(self, channel: int, trigger: _Trigger, duration: float) -> ScopeRecord:
        """One triggered shot. Clipped samples must lie at or beyond the screen's edge."""

    @abstractmethod
    def _average(self, averages: int, channel: int, shot: ScopeRecord) -> ScopeRecord:
        """The mean of `averages` records like `shot`."""


class Infiniium(ScopeDriver):
    """Keysight Infiniium real-time oscilloscopes."""

    name = "keysight-infiniium"
    identities = r"(Keysight|Agilent)[^,]*, ?(UXR|MXR|EXR|(DSO|DSA|MSO)([SVZ]\d|9\d{3}|-?X ?9\d{4}))"
    error_query = ":SYST:ERR? STR"  # without STR it gives the bare number
    greeting = "*CLS;:SYST:HEAD OFF"
    _channel = Setting("channel", "", low=1, high=8, whole=True)
    _range = Setting("range", ":CHAN{}:RANG", "V", 8e-3, 8, tolerance=None)
    _offset = Setting("offset", ":CHAN{}:OFFS", "V", -4, 4, tolerance=None)
    _averages = Setting("average count", ":ACQ:AVER:COUN", low=2, high=65534, whole=True)
    _averaging = Setting("averaging", ":ACQ:AVER", choices=(0, 1), whole=True)
    _rate = Setting("sample rate", ":ACQ:SRAT", "Sa/s", 0, tolerance=None)
    _points = Setting("record length", ":ACQ:POIN", "points", 16, 20_000_000, whole=True, tolerance=None)
    _HOLE = 31232

    def __init__(self, link: VisaLink, identity: str) -> None:
        super().__init__(link, identity)
        self._top_rate: float | None = None

    def settings(self) -> dict[str, str]:
        found = self._read_settings(self._rate, self._points, self._averaging, self._averages)
        source = self.link.query(":TRIG:EDGE:SOUR?")
        found["trigger source"] = source
        if source.startswith("CHAN") and source[4:].isdigit():
            found["trigger level"] = f"{self._number(f':TRIG:LEV? {source}'):g} V"
        for channel in sorted(self._screens):
            vertical = self._read_settings(self._range, self._offset, channel=channel)
            found |= {f"channel {channel} {label}": value for label, value in vertical.items()}
        return found

    def _prepare(self, channel: int, trigger: _Trigger, duration: float, sample_rate: float) -> None:
        self.link.query(":STOP;*OPC?")  # a shot still under way must not pass for ours
        self.link.write(
            f":CHAN{channel}:DISP 1;:CHAN{channel}:INP DC50;:ACQ:MODE RTIM;:ACQ:INT 0;:ACQ:COMP 100;"
            f":TRIG:MODE EDGE;:TRIG:EDGE:SOUR CHAN{trigger.channel};:TRIG:EDGE:SLOP POS;:TRIG:SWE TRIG;"
            f":WAV:SOUR CHAN{channel};:WAV:VIEW ALL;:WAV:FORM WORD;:WAV:BYT LSBF;:WAV:STR 0"
        )
        self._set(self._averaging, 0)
        if self._top_rate is None:
            self._top_rate = self._number(":ACQ:SRAT MAX;:ACQ:SRAT?")
        wanted = asked = min(sample_rate, self._top_rate)
        while (rate := self._set(self._rate, asked)) < wanted and asked < self._top_rate:
            asked = min(1.25 * asked, self._top_rate)  # it rounded down
        points = max(math.ceil(duration * rate) + 1, int(self._points.low))
        self._set(self._points, points)
        self.link.write(f":TIM:REF LEFT;:TIM:RANG {points / rate!r};:TIM:POS 0")

    def _single(self, channel: int, trigger: _Trigger, duration: float) -> ScopeRecord:
        # Polled, because :DIG without a trigger hangs the scope until a device clear, which sockets lack.
        source = f"CHAN{trigger.channel}"
        self.link.query(f":TRIG:LEV {source},{trigger.level!r};:ADER?;:SING")  # reading :ADER? clears it
        deadline = time.monotonic() + self.link.timeout + duration
        while not self._number(":ADER?"):
            if time.monotonic() > deadline:
                self.link.write(":STOP")
                raise self.link.fault(
                    f"saw no rising edge through {trigger.level:g} V on channel {trigger.channel} within "
                    f"{self.link.timeout:g} s. Check the trigger's cable and level, and the pattern."
                )
            time.sleep(0.005)
        return self._fetch(1)

    def _average(self, averages: int, channel: int, shot: ScopeRecord) -> ScopeRecord:
        self._set(self._averages, averages)
        self._set(self._averaging, 1)
        shot_seconds = 0.01 + len(shot.volts) * (shot.interval + 1e-7)  # re-arming, recording and summing
        # Clearing the display drops shots from before, when the device may have had other settings.
        self.link.query(f":CDIS;:DIG CHAN{channel};*OPC?", self.link.timeout + averages * shot_seconds)
        return self._fetch(averages)

    def _fetch(self, averages: int) -> ScopeRecord:
        fields = self._parse(":WAV:PRE?", self.link.query(":WAV:PRE?").split(",")[:10], 10)
        form, _, points, count, interval, x_origin, x_reference, y_step, y_origin, y_reference = fields
        if form != 2 or points < 1 or interval <= 0 or y_step <= 0:
            raise self.link.fault(f"described its record as {fields}, which is not a WORD waveform.")
        if averages > 1 and count < averages:
            raise self.link.fault(
                f"averaged {count:g} shots, not {averages}. Check that the trigger is steady."
            )
        seconds = self.link.timeout + points * 1e-6
        codes = self.link.query_block(":WAV:DATA?", "<i2", count=int(points), timeout=seconds)
        holes = codes == self._HOLE
        # A signal on its way off the screen can pass through the hole's code; it is caught as clipping.
        if holes.any() and not np.any(codes > self._HOLE):
            raise self.link.fault(f"left {holes.sum()} holes in its record. Check its acquisition mode.")
        volts = (codes.astype(np.float64) - y_reference) * y_step + y_origin
        return ScopeRecord(volts, x_origin - x_reference * interval, interval)
