"""Where labctl keeps runs, journals and locks."""

import os
from pathlib import Path

from labctl.errors import BenchFault


def home_folder(*parts: str) -> Path:
    """A folder under `LABCTL_HOME`, or under the user's data folder. It is made if need be."""
    from platformdirs import user_data_path

    folder = Path(os.environ.get("LABCTL_HOME") or user_data_path("labctl", appauthor=False), *parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BenchFault(
            f"Cannot make the folder {folder}: {error.strerror}. Set LABCTL_HOME to a writable one."
        ) from error
    return folder
