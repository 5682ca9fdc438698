"""Time the link, the drivers and their twins on loopback."""

import time
from contextlib import ExitStack, contextmanager

import numpy as np

from instruments.drivers import SourceLimits, open_instrument
from instruments.link import VisaLink
from instruments.sim.scpi_data import block
from instruments.sim.server import LineServer
from instruments.sim.twins import Infiniium, Keithley2400, Keysight3446x


@contextmanager
def timed(job, repeats=1):
    start = time.perf_counter()
    yield
    print(f"{job}: {(time.perf_counter() - start) / repeats:.2g} s")


def step(channel, start, interval, points):
    return 0.5 * (start + interval * np.arange(points) >= 0)


with ExitStack() as stack:

    def serve(respond, **options):
        server = stack.enter_context(LineServer(respond))
        return stack.enter_context(VisaLink(server.resource, name="twin", backend="@py", **options))

    rng = np.random.default_rng(0)
    supply = Keithley2400(rng)
    source = open_instrument("source", serve(supply.respond), limits=SourceLimits(0, 1, 0.01))
    dmm = open_instrument("dmm", serve(Keysight3446x(lambda: supply.volts, rng).respond))
    with timed("5,000 sweep steps"):
        for volts in np.linspace(0, 1, 5000):
            source.set_voltage(volts)
            dmm.measure_voltage()

    scope = open_instrument("scope", serve(Infiniium(step, rng).respond))
    with timed("a capture of 100,000 points", repeats=50):
        for _ in range(50):
            scope.capture(
                1,
                duration=1e5 / 256e9,
                sample_rate=256e9,
                trigger_channel=2,
                trigger_level=0.25,
                averages=1024,
            )

    reply = block(rng.bytes(20_000_000)) + b"\n"
    with timed("a block of 10 million points"):
        serve(lambda _: reply, error_query=None).query_block("DATA?", "<i2")
