"""What a kind of device asks of its register map."""

from instruments.dut.fields import Field
from instruments.dut.register_map import RegisterMap
from instruments.errors import InputError


def need(map: RegisterMap, holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"The register map {map.name!r} needs {what} to serve as a {map.kind or 'device'}.")


def need_field(map: RegisterMap, name: str, access: str, shape: tuple[int, ...] | None = None) -> Field:
    need(map, name in map.fields, f"a field named {name}")
    field = map.fields[name]
    need(map, field.access == access, f'access = "{access}" for {name}')
    if shape is not None:
        need(map, field.shape == shape, f"shape = {list(shape)} for {name}")
    return field


def need_property(map: RegisterMap, name: str) -> float:
    need(map, name in map.properties, f"the property {name}")
    return map.properties[name]
