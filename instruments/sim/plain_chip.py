"""A chip that is nothing but the registers of a user's map."""

import numpy as np

from instruments.dut import RegisterMap
from instruments.dut.fields import Packing
from instruments.sim.registers import RegisterDevice


class PlainChip(RegisterDevice):
    """It holds what is written. Each field starts at its allowed value nearest 0; `serial` at the die's."""

    def __init__(self, register_map: RegisterMap, beside: RegisterDevice) -> None:
        """It shares a die, and so a serial number, with the chip `beside`."""
        serial = int(beside._banks["serial"].words[0])
        super().__init__(f"simulated {register_map.name}", serial)
        self._banks.clear()
        words: dict[int, int] = {}
        for name, field in register_map.fields.items():
            codes = np.full(
                field.shape, round((np.clip(0, field.low, field.high) - field.offset) / field.scale)
            )
            if name == "serial":
                codes.flat[0] = serial % (1 << field.width)
            for address, word in enumerate(Packing(field).pack(codes).tolist(), field.address):
                words[address] = words.get(address, 0) | word
        addresses = np.array(sorted(words))
        for run in np.split(addresses, np.flatnonzero(np.diff(addresses) > 1) + 1):
            self._add(f"{run[0]:#x}", int(run[0]), [words[address] for address in run.tolist()])
