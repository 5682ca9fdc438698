"""A flash converter whose comparators can be watched and switched off one by one."""

from instruments.dut.device import Device
from instruments.dut.fields import Codes
from instruments.dut.needs import need, need_field, need_property
from instruments.dut.register_map import RegisterMap
from instruments.dut.transport import Transport
from instruments.errors import BenchFault


class FlashAdc(Device):
    """Code k + 1 means that comparator k was the highest enabled one to fire, and 0 that none did."""

    def __init__(self, map: RegisterMap, transport: Transport) -> None:
        super().__init__(map, transport)
        enable, samples = need_field(map, "enable", "calibration"), need_field(map, "samples", "status")
        need(map, len(enable.shape) == len(samples.shape) == 1, "one-dimensional enable and samples")
        self.comparators, self.depth = enable.size, samples.size
        need(map, 1 << samples.width > self.comparators, f"samples wide enough for code {self.comparators}")
        need_field(map, "convert", "action", ())
        raw = need_field(map, "raw", "status", enable.shape)
        need(map, enable.width == raw.width == 1, "width = 1 for enable and raw")
        if "hits" in map.fields:
            hits = need_field(map, "hits", "status", enable.shape)
            need(map, 1 << hits.width > self.depth, f"hits wide enough to count to {self.depth}")
        if "levels" in map.fields:
            need_field(map, "levels", "calibration", (self.comparators + 1,))
        self.low, self.high = need_property(map, "low"), need_property(map, "high")
        self.overdrive = map.properties.get("overdrive", 0.0)
        need(
            map, self.low < self.high and self.overdrive >= 0, "low below high and an overdrive of 0 or more"
        )

    def sample(self) -> Codes:
        """The output codes of a new burst of `depth` conversions."""
        self.write_codes("convert", 1)
        return self._read_up_to("samples", self.comparators)

    def probe(self) -> tuple[Codes, int, Codes]:
        """How often each comparator fired, out of how many conversions, and a burst's output codes."""
        codes = self.sample()
        if "hits" in self.map.fields:
            return self._read_up_to("hits", self.depth), self.depth, codes
        hits = self._read_up_to("raw", 1)
        for _ in range(self.depth - 1):
            self.write_codes("convert", 1)
            hits += self._read_up_to("raw", 1)
        return hits, self.depth, codes

    def _read_up_to(self, name: str, most: int) -> Codes:
        codes = self.read_codes(name)
        if codes.min() < 0 or codes.max() > most:
            raise BenchFault(
                f"{name} of {self.map.name} holds {codes.min()} to {codes.max()}, but only 0 to {most} can "
                "occur. Check the register map against the device."
            )
        return codes
