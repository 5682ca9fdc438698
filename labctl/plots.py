"""A plot as data. The command line, the terminal UI and reports each draw it their own way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Plot:
    """Named series over one x axis.

    With the style `eye`, the series `traces` has one row per overlaid trace, and `upper` and `lower`
    are the worst-case inner contour: the eye is open where `upper` is above `lower`.
    """

    title: str
    x: ArrayLike
    series: Mapping[str, ArrayLike]
    x_label: str = ""
    y_label: str = ""
    style: Literal["line", "points", "bars", "eye"] = "line"
