"""One labctl at a time on an instrument. The system holds the lock, so it dies with its holder."""

import getpass
import hashlib
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from pyvisa.rname import to_canonical_name

from labctl.errors import BenchFault
from labctl.home import home_folder


def canonical_address(address: str) -> str:
    """One spelling for each address: `TCPIP::a::INSTR` is `TCPIP0::A::inst0::INSTR`, a link its port."""
    if address.startswith("/"):
        return os.path.realpath(address)
    with suppress(ValueError):
        address = to_canonical_name(address)
    return address.lower()


def lock_address(role: str, address: str) -> BaseFileLock:
    path = home_folder("locks") / hashlib.sha256(canonical_address(address).encode()).hexdigest()[:24]
    lock, note = FileLock(path.with_suffix(".lock"), thread_local=False), path.with_suffix(".txt")
    try:
        lock.acquire(blocking=False)
        note.write_text(_this_process(), encoding="utf-8", errors="replace")
    except Timeout:
        raise BenchFault(
            f"{role} ({address}) is in use by {_holder(note)}. Wait for it, or stop it."
        ) from None
    except OSError as error:
        lock.release()
        raise BenchFault(
            f"Cannot lock {role} in {path.parent}: {error.strerror}. Free some space."
        ) from error
    return lock


def _this_process() -> str:
    user = "an unnamed user"
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    return (
        f"process {os.getpid()} of {user} on {socket.gethostname()} since {time.strftime('%H:%M:%S')} "
        f"({command})"
    )


def _holder(note: Path) -> str:
    with suppress(OSError):
        return note.read_text(encoding="utf-8", errors="replace") or "another labctl"
    return "another labctl"
