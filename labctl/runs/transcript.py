"""A run's traffic as gzipped JSON lines. The first line holds all else that a replay needs."""

import gzip
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from labctl.bench.traffic import Line
from labctl.errors import InputError
from labctl.text import to_json

FORMAT_VERSION = 1
TRANSCRIPT = "transcript.jsonl.gz"
_MOST_CHARACTERS = 1_000_000_000


class Transcript:
    """It stops growing at its limit or on a full disk: a rollback must never fail for its sake."""

    def __init__(self, folder: Path, header: Mapping[str, Any]) -> None:
        self._room = _MOST_CHARACTERS
        self._file: gzip.GzipFile | None = None
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
            self._file = gzip.GzipFile(folder / TRANSCRIPT, "wb", compresslevel=1)
        self._write(to_json({"version": FORMAT_VERSION, **header}), flush=True)

    def add(self, line: Line) -> None:
        self._write(json.dumps(line, separators=(",", ":"), default=int), flush="error" in line)

    def flush(self) -> None:
        """What is flushed can be read even if the process is killed."""
        self._write("", flush=True)

    def close(self) -> None:
        file, self._file = self._file, None
        with suppress(OSError):
            if file is not None:
                file.close()

    def _write(self, text: str, *, flush: bool) -> None:
        self._room -= len(text)
        if self._file is None or self._room < 0:
            return
        try:
            if text:
                self._file.write(f"{text}\n".encode())
            if flush:
                self._file.flush()
        except OSError:
            self.close()


def read_transcript(path: Path) -> tuple[dict[str, Any], list[Line]]:
    """The header and the lines. That of a killed run is read as far as it goes."""
    lines, room = [], _MOST_CHARACTERS
    try:
        with suppress(EOFError), gzip.open(path) as file:
            while (text := file.readline(room)).endswith(b"\n"):
                lines.append(json.loads(text))
                room -= len(text)
        header, *exchanges = lines
        if header["version"] > FORMAT_VERSION:
            raise ValueError("it is from a newer labctl")
        if not all({"role", "call", "request"} <= line.keys() for line in exchanges):
            raise ValueError("a line is not an exchange")
    except (OSError, zlib.error, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot read the transcript {path}: {error}.") from error
    return header, exchanges
