"""A write as people read it: old → new."""

from collections.abc import Iterable

import numpy as np

from labctl.runs.events import Change
from labctl.units import format_quantity

CHANGE_COLUMNS = ("Field", "Old", "", "New")


def change_rows(changes: Iterable[Change], most: int | None = 24) -> list[tuple[str, str, str, str]]:
    """A row for each element that changes. An array with more than `most` of them is summed up."""
    rows = []
    for change in changes:
        if change.new is None:
            rows.append((change.field, summary(change.old, change.unit), "→", "varied within its limits"))
            continue
        old, new = np.asarray(change.old), np.asarray(change.new)
        if old.ndim > 1 and old.shape[-1] <= 8:  # short rows, such as a filter's taps, read best whole
            changed = np.argwhere((old != new).any(axis=-1))
        else:
            changed = np.argwhere(old != new)
        if not len(changed):
            rows.append((change.field, summary(old, change.unit), "=", "unchanged"))
        elif most is not None and len(changed) > most:
            name = f"{change.field} ({np.count_nonzero(old != new)} of {old.size} change)"
            rows.append((name, summary(old, change.unit), "→", summary(new, change.unit)))
        else:
            for index in map(tuple, changed.tolist()):
                name = change.field + (str(list(index)) if index else "")
                rows.append((name, summary(old[index], change.unit), "→", summary(new[index], change.unit)))
    return rows


def summary(value: object, unit: str) -> str:
    array = np.asarray(value)
    if array.ndim == 0:
        item = array.item()
        return item if isinstance(item, str) else format_quantity(item, unit, 6)
    if array.size <= 8:
        return " ".join(
            f"{item:.3g}" if isinstance(item, float) else str(item) for item in array.ravel().tolist()
        )
    if array.dtype.kind in "biu" and np.isin(array, (0, 1)).all():
        return f"{np.count_nonzero(array)} on"
    return f"{format_quantity(array.min().item(), unit)} to {format_quantity(array.max().item(), unit)}"
