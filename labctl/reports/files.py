"""Writing a result to a file of the user's choosing."""

from contextlib import suppress
from pathlib import Path

from labctl.errors import InputError


def write_whole(path: Path, content: str | bytes) -> None:
    """All of it or nothing: a register table that was cut short could still be loaded."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    draft = path.parent / f".{path.name}.draft"
    try:
        if path.exists() and not path.is_file():  # a pipe or a device is written to, never replaced
            path.write_bytes(data)
        else:
            draft.write_bytes(data)
            draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
