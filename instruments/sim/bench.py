"""The virtual bench: instruments and devices on shared physics, each behind a loopback server."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from instruments.sim.board import Board, stream
from instruments.sim.channel import SimChannel
from instruments.sim.fixture import (
    DRIVE_SLOT,
    PROBE_SLOT,
    SENSE_SLOT,
    SIGNAL_CHANNEL,
    SYNC_CHANNEL,
    Fixture,
    relay,
)
from instruments.sim.server import LineServer
from instruments.sim.twins import Infiniium, Keithley2400, Keysight3446x, Keysight34980A, Znb
from instruments.sim.waveform import PeriodicWaveform

__all__ = ["SimChannel", "VirtualBench"]


class VirtualBench:
    """Serves inside a `with` block. Its other attributes are the truth, for tests alone.

    `seed` fixes the board and the instruments. The other options are those of `Board`.
    """

    def __init__(self, *, seed: int = 0, **board: Any) -> None:
        self.board = Board(lambda: self.source.volts, seed=seed, **board)
        self.transmitter, self.adc = self.board.transmitter, self.board.adc
        self.source: Keithley2400 = Keithley2400(stream(seed, "source"))
        self.dmm = Keysight3446x(lambda: self.source.volts, stream(seed, "dmm"))
        self.switch = Keysight34980A()
        self._fixture = Fixture(self.board, lambda: self.switch.closed)
        self.scope = Infiniium(self._fixture.signal, stream(seed, "scope"))
        self.vna = Znb(self._fixture.network, stream(seed, "vna"))
        self.resources: dict[str, str] = {}
        self._servers = ExitStack()

    @property
    def channel(self) -> SimChannel:
        return self.board.channel

    def __enter__(self) -> Self:
        responders = {
            "scope": self.scope.respond,
            "vna": self.vna.respond,
            "source": self.source.respond,
            "dmm": self.dmm.respond,
            "switch": self.switch.respond,
        } | {role: chip.respond for role, chip in self.board.chips.items()}
        with ExitStack() as servers:
            servers.callback(self.resources.clear)
            for role, respond in responders.items():
                server = LineServer(respond)
                servers.callback(server.close)
                form = (
                    "socket://127.0.0.1:{}" if role in self.board.chips else "TCPIP0::127.0.0.1::{}::SOCKET"
                )
                self.resources[role] = form.format(server.port)
            self._servers = servers.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._servers.close()

    def pulse_response(
        self, baud: float, samples_per_symbol: int = 32, *, duration: float = 100e-9
    ) -> NDArray[np.float64]:
        """`pulse[i, q, t]`: the channel's true volts at receiver i for one symbol of 1 V on line q."""
        lines, length = len(self.channel.lines), math.ceil(duration * baud)
        time = np.arange(length * samples_per_symbol) / (baud * samples_per_symbol)
        pulse = np.empty((lines, lines, time.size))
        for receiver, driver in np.ndindex(lines, lines):
            symbols = np.zeros((lines, length))
            symbols[driver, 0] = 1
            pulse[receiver, driver] = PeriodicWaveform(self.channel, receiver, symbols, baud)(time)
        return pulse

    def write_bench_file(self, folder: Path) -> Path:
        """Write bench.toml and the register maps into `folder`, and return the bench file's path."""
        if not self.resources:
            raise RuntimeError("The virtual bench has addresses only inside its `with` block.")
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for role, text in self.board.maps().items():
            (folder / f"{role}.toml").write_text(text, encoding="utf-8")
        path = folder / "bench.toml"
        path.write_text("\n".join(self._bench_lines()) + "\n", encoding="utf-8")
        return path

    def _bench_lines(self) -> list[str]:
        text = ["version = 1", "simulated = true", 'visa_backend = "@py"']
        for role, address in self.resources.items():
            text += ["", f"[{role}]", f'address = "{address}"']
            if role == "source":
                text += ["min_voltage = -0.1", "max_voltage = 1.1", "max_current = 0.01"]
            if role in self.board.chips:
                text += [f'map = "{role}.toml"', 'transport = "serial"']
        text += ["", "[wiring]", f"scope_channel = {SIGNAL_CHANNEL}", f"trigger_channel = {SYNC_CHANNEL}"]
        text += ["trigger_level = 0.25", f"bandwidth = {self.channel.frequency[-1]:.9e}"]
        text += [f"vna_inputs = {self._fixture.vna_inputs}", f"vna_outputs = {self._fixture.vna_outputs}"]
        slots = {"drive": DRIVE_SLOT, "sense": SENSE_SLOT, "probe": PROBE_SLOT}
        for line in range(self.transmitter.lines):
            text += [
                "",
                "[[wiring.lines]]",
                *(f"{key} = [{relay(slot, line)}]" for key, slot in slots.items()),
            ]
        return text
