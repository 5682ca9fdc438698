"""The first screen when no bench was named."""

import asyncio
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.screen import Screen
from textual.widgets import Button, Footer, Input, Static

from labctl.tui.station import Station
from labctl.tui.widgets import explain, literal

_EXAMPLE = """\
version = 1
[scope]
address = "TCPIP0::scope.example::hislip0::INSTR"
[dut]
map = "chip.toml"    # its registers; or "transmitter", or "flash-adc"
address = "/dev/ttyUSB0\""""


class Welcome(Screen[None]):
    AUTO_FOCUS = "Button"

    def __init__(self, station: Station, sim_options: Mapping[str, Any]) -> None:
        super().__init__()
        self._station, self._sim_options = station, sim_options

    def compose(self) -> ComposeResult:
        with VerticalScroll(can_focus=False) as box:
            box.border_title = "labctl: capture, solve, write, verify"
            yield Static("The virtual bench has simulated instruments and chips. Nothing can be harmed.")
            yield Button("Use the virtual bench", "primary", compact=True)
            yield Static("For your own instruments, type a bench file's path and press Enter:")
            yield Input("bench.toml" if Path("bench.toml").is_file() else "", "bench.toml", compact=True)
            yield Static(id="problem")
            yield Static("A bench file binds each role to an address. Save one like this:")
            yield Static(literal(_EXAMPLE), id="example")
        yield Footer(compact=True)

    @on(Button.Pressed)
    def _use_virtual(self) -> None:
        self._open_bench(None, {**self._sim_options, "sim": True})

    @on(Input.Submitted)
    def _use_file(self, event: Input.Submitted) -> None:
        if event.value.strip():
            self._open_bench(Path(event.value.strip()), {})

    @work(group="open")
    async def _open_bench(self, path: Path | None, options: dict[str, Any]) -> None:
        box, focused = self.query_one(VerticalScroll), self.focused
        if box.disabled:
            return
        box.disabled = True
        try:
            await asyncio.wrap_future(self._station.open(path and path.expanduser(), **options))
        except Exception as error:
            self.query_one("#problem", Static).update(literal(explain(error)))
            box.disabled = False
            self.set_focus(focused)
        else:
            self.dismiss()
