"""The cabling: what the scope and the VNA see of the channel through the switch."""

import itertools
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from instruments.sim.board import Board
from instruments.sim.channel import SimChannel
from instruments.sim.waveform import PeriodicWaveform

DRIVE_SLOT, SENSE_SLOT, PROBE_SLOT = 1, 2, 3
SIGNAL_CHANNEL, SYNC_CHANNEL = 1, 2


def relay(slot: int, line: int) -> int:
    return slot * 1000 + 101 + line


class Fixture:
    """Lines that are switched onto one port together are averaged: wrong data, as on a real bench."""

    def __init__(self, board: Board, closed: Callable[[], Collection[int]]) -> None:
        self.vna_inputs, self.vna_outputs = ([1, 3], [2, 4]) if board.channel.differential else ([1], [2])
        self._board, self._transmitter, self._closed = board, board.transmitter, closed
        self._cached: tuple[object, list[PeriodicWaveform]] = (None, [])

    @property
    def channel(self) -> SimChannel:
        return self._board.channel

    def signal(self, channel: int, start: float, interval: float, points: int) -> NDArray[np.float64]:
        time = start + interval * np.arange(points, dtype=np.float64)
        if channel == SYNC_CHANNEL:
            return self._transmitter.sync(time)
        waveforms = self._probed() if channel == SIGNAL_CHANNEL else []
        return sum((waveform(time) / len(waveforms) for waveform in waveforms), np.zeros(points))

    def network(self, frequency: NDArray[np.float64]) -> NDArray[np.complex128]:
        reached: list[list[int]] = [[], [], [], []]  # the channel's ports on each port of the VNA
        for end, (slot, vna_ports) in enumerate(
            ((DRIVE_SLOT, self.vna_inputs), (SENSE_SLOT, self.vna_outputs))
        ):
            for line in self._lines_on(slot):
                for vna_port, port in zip(vna_ports, self.channel.lines[line][end], strict=True):
                    reached[vna_port - 1].append(port)
        s = np.zeros((frequency.size, 4, 4), dtype=np.complex128)
        for (i, outs), (j, ins) in itertools.product(enumerate(reached), repeat=2):
            for out_port, in_port in itertools.product(outs, ins):
                s[:, i, j] += self.channel.between(out_port, in_port, frequency) / (len(outs) * len(ins))
            if i == j and not outs:
                s[:, i, i] = 1  # an open cable
        return s

    def _lines_on(self, slot: int) -> list[int]:
        closed = self._closed()
        return [line for line in range(len(self.channel.lines)) if relay(slot, line) in closed]

    def _probed(self) -> list[PeriodicWaveform]:
        if (output := self._transmitter.output()) is None:
            return []
        (symbols, baud), lines = output, self._lines_on(PROBE_SLOT)
        state = (self.channel, symbols.tobytes(), baud, lines)
        if self._cached[0] != state:
            self._cached = state, [PeriodicWaveform(self.channel, line, symbols, baud) for line in lines]
        return self._cached[1]
