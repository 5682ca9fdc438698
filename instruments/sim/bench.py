"""The virtual bench: instruments and devices on shared physics, each behind a loopback server."""

import hashlib
import math
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from instruments.dut import shipped_map
from instruments.errors import InputError
from instruments.sim.bus import lossy_bus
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
from instruments.sim.flash_adc import SimFlashAdc
from instruments.sim.server import LineServer
from instruments.sim.transmitter import SimTransmitter
from instruments.sim.twins import Infiniium, Keithley2400, Keysight3446x, Keysight34980A, Znb
from instruments.sim.waveform import PeriodicWaveform

__all__ = ["SimChannel", "VirtualBench"]

_MAPS = {"dut": "transmitter.toml", "dut_adc": "flash_adc.toml"}
_MOST_LINES, _MOST_COMPARATORS = 32, 65_535


class VirtualBench:
    """Serves inside a `with` block. Its other attributes are the truth, for tests alone.

    `seed` fixes the board and the instruments, and `serial` picks a die to put on it. A `channel` brings its
    own number of lines. `stuck` counts dead comparators: by default 4, or fewer in a small converter.
    """

    def __init__(
        self,
        *,
        seed: int = 0,
        serial: str | None = None,
        channel: SimChannel | None = None,
        lines: int = 4,
        comparators: int = 1023,
        offset_lsb: float = 4.0,
        noise_lsb: float = 0.3,
        stuck: int | None = None,
    ) -> None:
        lines = lines if channel is None else len(channel.lines)
        stuck = min(4, comparators // 16) if stuck is None else stuck
        for name, value, least, most in (
            ("seed", seed, 0, math.inf),
            ("number of lines", lines, 1, _MOST_LINES),
            ("number of comparators", comparators, 1, _MOST_COMPARATORS),
            ("number of stuck comparators", stuck, 0, comparators),
            ("offset in LSB", offset_lsb, 0, _MOST_COMPARATORS),
            ("noise in LSB", noise_lsb, 0, _MOST_COMPARATORS),
        ):
            if not least <= value <= most:
                raise InputError(f"The virtual bench's {name} must be from {least} to {most}, not {value}.")
        die = _serial_number(str(1000 + seed) if serial is None else serial)

        def rng(part: str) -> np.random.Generator:
            # A stream for each part, so that using or adding one leaves the others as they were.
            return np.random.default_rng([seed, *part.encode()])

        self.channel = channel or lossy_bus(lines, rng("bus"))
        self.source = Keithley2400(rng("source"))
        self.dmm = Keysight3446x(lambda: self.source.volts, rng("dmm"))
        self.switch = Keysight34980A()
        self.transmitter = SimTransmitter(lines, die, rng(f"transmitter {die}"))
        self.adc = SimFlashAdc(
            lambda: self.source.volts,
            die,
            rng(f"adc {die}"),
            comparators=comparators,
            offset_lsb=offset_lsb,
            noise_lsb=noise_lsb,
            stuck=stuck,
        )
        self._fixture = Fixture(self.channel, self.transmitter, lambda: self.switch.closed)
        self.scope = Infiniium(self._fixture.signal, rng("scope"))
        self.vna = Znb(self._fixture.network, rng("vna"))
        self.resources: dict[str, str] = {}
        self._servers = ExitStack()

    def __enter__(self) -> Self:
        responders = {
            "scope": self.scope.respond,
            "vna": self.vna.respond,
            "source": self.source.respond,
            "dmm": self.dmm.respond,
            "switch": self.switch.respond,
            "dut": self.transmitter.respond,
            "dut_adc": self.adc.respond,
        }
        with ExitStack() as servers:
            servers.callback(self.resources.clear)
            for role, respond in responders.items():
                server = LineServer(respond)
                servers.callback(server.close)
                form = "socket://127.0.0.1:{}" if role in _MAPS else "TCPIP0::127.0.0.1::{}::SOCKET"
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
        """Write bench.toml and the two register maps into `folder`, and return the bench file's path."""
        if not self.resources:
            raise RuntimeError("The virtual bench has addresses only inside its `with` block.")
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        lines, comparators = self.transmitter.lines, self.adc.thresholds.size
        shapes = {"taps": list(self.transmitter.tap_codes.shape), "pattern_lines": [lines]}
        shapes |= {name: [comparators] for name in ("enable", "raw", "hits")} | {"levels": [comparators + 1]}
        for name in _MAPS.values():
            text = shipped_map(name).read_text(encoding="utf-8")
            for field, shape in shapes.items():
                text = re.sub(rf"(?s)(\[fields\.{field}\].*?shape = )\[.*?\]", rf"\g<1>{shape}", text)
            (folder / name).write_text(text, encoding="utf-8")
        path = folder / "bench.toml"
        path.write_text("\n".join(self._bench_lines()) + "\n", encoding="utf-8")
        return path

    def _bench_lines(self) -> list[str]:
        text = ["version = 1", "simulated = true", 'visa_backend = "@py"']
        for role, address in self.resources.items():
            text += ["", f"[{role}]", f'address = "{address}"']
            if role == "source":
                text += ["min_voltage = -0.1", "max_voltage = 1.1", "max_current = 0.01"]
            if role in _MAPS:
                text += [f'map = "{_MAPS[role]}"', 'transport = "serial"']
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


def _serial_number(serial: str) -> int:
    """What the 32-bit serial register holds: the number itself, or a hash of any other text."""
    if serial.isdecimal() and int(serial) < 1 << 32:
        return int(serial)
    return int.from_bytes(hashlib.sha256(serial.encode()).digest()[:4])
