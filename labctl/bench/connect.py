"""From a role's table in the bench file to its open driver."""

from contextlib import ExitStack
from typing import Any

from instruments.drivers import SourceLimits, open_instrument
from instruments.dut import ScpiTransport, SerialTransport, Transport, load_transport, make_device
from instruments.link import VisaLink
from instruments.roles import Instrument
from labctl.bench.file import BenchFile, DeviceTable, InstrumentTable, SourceTable


def connect(file: BenchFile, role: str) -> Instrument:
    table = file.roles[role]
    with ExitStack() as on_failure:
        if isinstance(table, DeviceTable):
            transport = _transport(file, role, table)
            on_failure.callback(transport.close)
            instrument: Instrument = make_device(file.maps[role], transport)
        else:
            link = _link(file, role, table)
            on_failure.callback(link.close)
            limits = None
            if isinstance(table, SourceTable):
                limits = SourceLimits(
                    table.min_voltage, table.max_voltage, table.max_current, table.ramp_step
                )
            kind: Any = role.partition("_")[0]
            instrument = open_instrument(kind, link, driver=table.driver, limits=limits)
        on_failure.pop_all()
    return instrument


def _line_speed(table: InstrumentTable | DeviceTable) -> dict[str, Any]:
    return {"baud_rate": table.baud_rate} if table.baud_rate else {}


def _link(file: BenchFile, role: str, table: InstrumentTable | DeviceTable) -> VisaLink:
    return VisaLink(
        table.address, name=role, timeout=table.timeout, backend=file.visa_backend, **_line_speed(table)
    )


def _transport(file: BenchFile, role: str, table: DeviceTable) -> Transport:
    if table.transport == "serial":
        return SerialTransport(table.address, timeout=table.timeout, **_line_speed(table))
    if table.transport == "scpi":
        return ScpiTransport(_link(file, role, table), read=table.read, write=table.write)
    return load_transport(table.transport, table.options, folder=file.path.parent)
