"""A chip, described as data."""

from pathlib import Path
from typing import Literal, Self

import pydantic

from instruments.dut.fields import Field, Packing
from instruments.errors import InputError

_SHIPPED = Path(__file__).parent / "maps"


class RegisterMap(pydantic.BaseModel):
    """The contents of a register map file; docs/device.md gives the format."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    version: Literal[1]
    name: str
    kind: Literal["transmitter", "receiver", "flash-adc"] | None = None
    properties: dict[str, float] = {}
    fields: dict[str, Field] = pydantic.Field(min_length=1)

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        owners: dict[int, list[tuple[str, int]]] = {}
        for name, field in self.fields.items():
            for address, mask in enumerate(Packing(field).masks.tolist(), field.address):
                for other, taken in owners.setdefault(address, []):
                    if mask & taken:
                        raise ValueError(f"the fields {other} and {name} overlap at address {address:#x}")
                owners[address].append((name, mask))
        if "serial" in self.fields and self.fields["serial"].access != "status":
            raise ValueError('the field serial identifies the die, so it needs access = "status"')
        return self


def shipped_map(name: str) -> Path:
    """The path of a map that comes with labctl: "transmitter", "receiver" or "flash-adc"."""
    maps = {path.stem.replace("_", "-"): path for path in sorted(_SHIPPED.glob("*.toml"))}
    try:
        return maps[name.removesuffix(".toml").replace("_", "-")]
    except KeyError:
        raise InputError(f"There is no shipped map {name!r}. Choose from {', '.join(maps)}.") from None
