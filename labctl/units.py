"""Quantities as people type and read them."""

import math
import re
from decimal import Decimal

from labctl.errors import InputError

_EXPONENTS = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0}
_EXPONENTS |= {"k": 3, "K": 3, "M": 6, "G": 9, "g": 9, "T": 12}
_PREFIXES = dict(zip(range(-15, 15, 3), [*"fpnµm", "", *"kMGT"], strict=True))
_SPELLINGS = {"Bd": ("bd", "baud"), "Ω": ("ω", "ohm", "ohms"), "Sa/s": ("sa/s", "s/s", "sps", "hz")}
_PREFIXED_UNITS = {"V", "A", "s", "Hz", "Bd", "Ω", "W", "Sa/s", "B"}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\S*)")


def parse_quantity(text: str, unit: str = "") -> float:
    """Read `10.3125G`, `10.3125e9`, `10.3125 GBd` or `250mV` in SI units. Another unit is an error."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if match:
        number, suffix = match.groups()
        spellings = ("", *_SPELLINGS.get(unit, (unit.lower(),)))
        for prefix, exponent in sorted(_EXPONENTS.items()):
            if suffix.startswith(prefix) and suffix[len(prefix) :].lower() in spellings:
                # Decimal scaling, so that 10.3125G and 10.3125e9 are the same float.
                value = float(Decimal(number).scaleb(exponent))
                if math.isfinite(value):
                    return value
    wanted = f"a quantity in {unit}" if unit else "a number"
    raise InputError(f"'{text}' is not {wanted}. Write it like 2.5, 2.5e-3 or 2.5m{unit}.")


def format_quantity(value: float, unit: str = "", digits: int = 4) -> str:
    """`0.25, "V"` gives `250 mV`. Units that take no prefix, such as dB or LSB, get none."""
    if isinstance(value, int) and unit not in _PREFIXED_UNITS:
        return f"{value} {unit}".rstrip()
    exponent = 0
    if unit in _PREFIXED_UNITS and value and math.isfinite(value):
        rounded = abs(float(f"{value:.{digits}g}"))
        exponent = min(max(3 * math.floor(math.log10(rounded) / 3), -15), 12)
    scaled = float(f"{value / 10.0**exponent:.{digits}g}")
    return f"{scaled:.{max(digits, 6)}g} {_PREFIXES[exponent]}{unit}".rstrip()
