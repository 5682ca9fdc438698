"""What all scopes share: ranging, waiting for a trigger, and the checks on a record."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.drivers.base import Driver, Setting
from instruments.errors import InputError
from instruments.link import VisaLink, once_more
from instruments.roles import ScopeRecord

# Shares of the screen's height: what ranging aims at, the least that it accepts, and the most.
_AIM, _LEAST, _MOST = 0.75, 0.45, 0.94
_RANGING_SHOTS = 12


@dataclass(frozen=True)
class Shot:
    """What a capture asks for."""

    channel: int
    duration: float
    sample_rate: float
    trigger_channel: int
    trigger_level: float


@dataclass(frozen=True)
class _Screen:
    height: float
    centre: float


class ScopeDriver(Driver, ABC):
    kind = "scope"
    _channel = Setting("channel", "", low=1, high=4, whole=True)
    _averages = Setting("average count", "", low=2, high=65536, whole=True)
    _range: ClassVar[Setting]
    _offset: ClassVar[Setting]
    _divisions: ClassVar[int] = 1  # how many times `_range` the screen is high
    _offset_sign: ClassVar[int] = 1  # -1 where the offset is added to the signal
    _recorded: ClassVar[tuple[Setting, ...]]  # for the run record

    def __init__(self, link: VisaLink, identity: str) -> None:
        super().__init__(link, identity)
        self._screens: dict[int, _Screen] = {}
        self._bandwidth = math.inf
        self._last: Shot | None = None

    def settings(self) -> dict[str, str]:
        found = self._read_settings(*self._recorded)
        if self._last:
            found["trigger"] = f"channel {self._last.trigger_channel} at {self._last.trigger_level:g} V"
        for channel in sorted(self._screens):
            vertical = self._read_settings(self._range, self._offset, channel=channel)
            found |= {f"channel {channel} {label}": value for label, value in vertical.items()}
        return found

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
        reach = self._range.high * self._divisions / 2
        Setting("trigger level", "", "V", -reach, reach).check(trigger_level, self.link.name)
        shot = Shot(int(channel), float(duration), sample_rate, int(trigger_channel), float(trigger_level))

        with self.link.lock:
            self._prepare(shot)
            self._last = shot
            if shot.trigger_channel != shot.channel:
                height = max(1.0, 4 * abs(shot.trigger_level))
                self._show(shot.trigger_channel, self._screen(height, shot.trigger_level))
            record, screen = self._find_range(shot)

            def unclipped(record: ScopeRecord) -> ScopeRecord:
                if self._clipped(record, screen):
                    raise self.link.fault(f"clipped while averaging channel {channel}. Is the signal steady?")
                return record

            if averages > 1:
                record = unclipped(self._average(shot, int(averages), record, unclipped))
        end = record.start + len(record.volts) * record.interval
        if record.start > record.interval or end < duration:
            raise self.link.fault(
                f"recorded from {record.start:g} to {end:g} s, not from 0 to {duration:g} s."
            )
        return replace(record, bandwidth=self._bandwidth)

    def _find_range(self, shot: Shot) -> tuple[ScopeRecord, _Screen]:
        """Range on single shots: an average would hide the peaks that clip in each of its shots."""
        channel, level = shot.channel, shot.trigger_level
        own_level = [level] if shot.trigger_channel == channel else []  # it triggers only if on screen
        screen = self._screens.get(channel, self._screen(2.0, 0.0))
        if own_level and abs(level - screen.centre) > _MOST * screen.height / 2:
            screen = self._holding(level - 0.75, level + 0.75)
        for _ in range(_RANGING_SHOTS):
            shown = self._show(channel, screen)
            record = self._single(shot)
            if self._clipped(record, shown):
                if screen == (widest := self._screen(math.inf, 0.0)):
                    raise self.link.fault(
                        f"clips on channel {channel} at its widest range. Add an attenuator."
                    )
                # A small screen says little of how large the signal is, so leave it in one stride.
                wider = max(4 * screen.height, 2.0)
                screen = widest if wider >= widest.height else self._screen(wider, screen.centre)
                continue
            fitted = self._holding(
                min([record.volts.min(), *own_level]), max([record.volts.max(), *own_level])
            )
            if fitted.height * _AIM >= screen.height * _LEAST:
                self._screens[channel] = screen
                return record, shown
            screen = fitted
        raise self.link.fault(f"found no range that holds channel {channel}. Is the signal steady?")

    def _holding(self, low: float, high: float) -> _Screen:
        centre = self._screen(0, (low + high) / 2).centre  # the offset may not reach the signal's middle
        return self._screen(2 * max(high - centre, centre - low) / _AIM, centre)

    def _screen(self, height: float, centre: float) -> _Screen:
        """The nearest screen that the scope has."""
        scale = min(max(float(f"{height / self._divisions:.3g}"), self._range.low), self._range.high)
        centre = min(max(round(float(centre), 4), self._offset.low), self._offset.high)
        return _Screen(scale * self._divisions, centre)

    def _show(self, channel: int, screen: _Screen) -> _Screen:
        scale = self._set(self._range, float(f"{screen.height / self._divisions:.3g}"), channel)
        offset = self._set(self._offset, self._offset_sign * screen.centre + 0.0, channel)
        return _Screen(scale * self._divisions, self._offset_sign * offset)

    @staticmethod
    def _clipped(record: ScopeRecord, screen: _Screen) -> bool:
        return bool(np.abs(record.volts - screen.centre).max() > _MOST * screen.height / 2)

    def _average(
        self, shot: Shot, averages: int, first: ScopeRecord, unclipped: Callable[[ScopeRecord], ScopeRecord]
    ) -> ScopeRecord:
        """The mean of `averages` shots. It is taken here unless the scope can average a whole record."""
        total, start = first.volts.copy(), first.start
        for _ in range(averages - 1):
            record = unclipped(self._single(shot))
            if record.interval != first.interval or abs(record.start - first.start) > 1.5 * first.interval:
                raise self.link.fault("changed its timebase between two shots. Is someone else using it?")
            count = min(len(total), len(record.volts))
            total, start = total[:count] + record.volts[:count], start + record.start
        return ScopeRecord(total / averages, start / averages, first.interval)

    def _await(self, shot: Shot, done: Callable[[], object], stop: str, seconds: float = 0.0) -> None:
        # Polled, because a query that waits for a trigger hangs until a device clear, which sockets lack.
        deadline = time.monotonic() + self.link.timeout + shot.duration + seconds
        while not done():
            if time.monotonic() > deadline:
                self.link.write(stop)
                raise self.link.fault(
                    f"saw no rising edge through {shot.trigger_level:g} V on channel {shot.trigger_channel} "
                    f"within {self.link.timeout:g} s. Check the trigger's cable and level, and the pattern."
                )
            time.sleep(0.005)

    def _set_rate(self, rate: Setting, wanted: float, top: float) -> float:
        wanted = asked = min(wanted, top)
        while (given := self._set(rate, asked)) < wanted and asked < top:
            asked = min(1.25 * asked, top)  # it rounded down
        return given

    def _preamble(self, form: int) -> list[float]:
        """Points, count, then the step, origin and reference of time, and those of voltage."""
        fields = self._parse(":WAV:PRE?", self._ask(":WAV:PRE?").split(",")[:10], 10)
        if fields[0] != form or fields[2] < 1 or fields[4] <= 0 or fields[7] <= 0:
            raise self.link.fault(f"described its record as {fields}, which is not the form asked for.")
        return fields[2:]

    def _codes(self, query: str, dtype: str, points: float) -> NDArray[Any]:
        seconds = self.link.timeout + points * 1e-6
        return once_more(lambda: self.link.query_block(query, dtype, count=int(points), timeout=seconds))

    def _require_shots(self, count: float, averages: int) -> None:
        if averages > 1 and count < averages:
            raise self.link.fault(
                f"averaged {count:g} shots, not {averages}. Check that the trigger is steady."
            )

    @staticmethod
    def _shot_seconds(record: ScopeRecord) -> float:
        """For re-arming, recording and summing."""
        return 0.01 + len(record.volts) * (record.interval + 1e-7)

    @abstractmethod
    def _prepare(self, shot: Shot) -> None: ...

    @abstractmethod
    def _single(self, shot: Shot) -> ScopeRecord:
        """One triggered shot. Clipped samples must lie at or beyond the screen's edge."""
