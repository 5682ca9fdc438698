"""From a role's table in the bench file to its link and its driver."""

from functools import partial
from typing import Any

from instruments.drivers import SourceLimits, open_instrument
from instruments.dut import ScpiTransport, SerialTransport, Transport, load_transport, make_device
from instruments.dut.wire import SerialWire
from instruments.fpga import Fpga
from instruments.link import VisaLink
from instruments.roles import Instrument
from labctl.bench.file import BenchFile, DeviceTable, FpgaTable, InstrumentTable, SourceTable
from labctl.bench.taps import Tap, TappedLink, TappedTransport, TappedWire

Link = TappedLink | TappedTransport | TappedWire


def make_link(file: BenchFile, role: str, tap: Tap) -> Link:
    """Nothing is opened until the link is first used."""
    table = file.roles[role]
    if isinstance(table, DeviceTable):
        return TappedTransport(tap, partial(_transport, file, role, table))
    if isinstance(table, FpgaTable):
        return TappedWire(
            tap, partial(SerialWire, table.address, baud_rate=table.baud_rate, write_timeout=table.timeout)
        )
    link = TappedLink(table.address, **_visa_options(file, role, table))
    link.tap = tap
    return link


def make_driver(file: BenchFile, role: str, link: Any) -> Instrument:
    table = file.roles[role]
    if isinstance(table, DeviceTable):
        device = make_device(file.maps[role], link)
        device.identity  # noqa: B018 (shows that it is there)
        return device
    if isinstance(table, FpgaTable):
        return Fpga(
            table.address, baud_rate=table.baud_rate, timeout=table.timeout, core=table.core, wire=link
        )
    limits = None
    if isinstance(table, SourceTable):
        limits = SourceLimits(table.min_voltage, table.max_voltage, table.max_current, table.ramp_step)
    instrument: Instrument = open_instrument(
        role.partition("_")[0], link, driver=table.driver, limits=limits, commands=table.commands
    )
    return instrument


def _line_speed(table: InstrumentTable | DeviceTable) -> dict[str, Any]:
    return {"baud_rate": table.baud_rate} if table.baud_rate else {}


def _visa_options(file: BenchFile, role: str, table: InstrumentTable | DeviceTable) -> dict[str, Any]:
    return {"name": role, "timeout": table.timeout, "backend": file.visa_backend, **_line_speed(table)}


def _transport(file: BenchFile, role: str, table: DeviceTable) -> Transport:
    if table.transport == "serial":
        return SerialTransport(table.address, timeout=table.timeout, **_line_speed(table))
    if table.transport == "scpi":
        link = VisaLink(table.address, **_visa_options(file, role, table))
        return ScpiTransport(link, read=table.read, write=table.write)
    return load_transport(table.transport, table.options, folder=file.path.parent)
