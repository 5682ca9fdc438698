"""What a run has changed on its devices and not yet kept, on disk before each change is made."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labctl.errors import BenchFault
from labctl.home import home_folder

FORMAT_VERSION = 1


class Journal:
    """`devices[role]` holds the device's `identity` and the old codes of its changed `fields`."""

    def __init__(self, run_id: str, bench: Path) -> None:
        self.path = home_folder("journals") / f"{run_id}.json"
        self._header = {"version": FORMAT_VERSION, "run": run_id, "bench": str(bench)}
        self._devices: dict[str, dict[str, Any]] = {}

    def fields(self, role: str) -> dict[str, Any]:
        return dict(self._devices.get(role, {}).get("fields", {}))

    def add(self, role: str, identity: str, fields: Mapping[str, Any]) -> None:
        self._save(self._devices | {role: {"identity": identity, "fields": {**fields} | self.fields(role)}})

    def drop(self, role: str, *names: str) -> None:
        left = {name: codes for name, codes in self.fields(role).items() if name not in names}
        others = {other: entry for other, entry in self._devices.items() if other != role}
        self._save(others | ({role: self._devices[role] | {"fields": left}} if left else {}))

    def _save(self, devices: dict[str, dict[str, Any]]) -> None:
        try:
            if devices:
                _replace_durably(self.path, json.dumps(self._header | {"devices": devices}))
            else:
                self.path.unlink(missing_ok=True)
        except OSError as error:
            raise BenchFault(
                f"Cannot write the journal {self.path}: {error.strerror}. Nothing is written to a device "
                "without it. Free some space, or move it with LABCTL_HOME."
            ) from error
        self._devices = devices


def _replace_durably(path: Path, text: str) -> None:
    draft = path.with_suffix(".draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    if os.name == "posix":  # the new name is durable only once its folder is
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
