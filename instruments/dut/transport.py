"""What a device needs of its link, and the loader for a user's own."""

import importlib
import importlib.util
import inspect
import operator
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from instruments.errors import BenchFault, InputError

_METHODS = ("identify", "read", "write", "close")


class Transport(Protocol):
    """Moves unsigned 32-bit words, one to an address. Every failure is a `BenchFault`."""

    def identify(self) -> str: ...

    def read(self, address: int, count: int) -> Sequence[int]: ...

    def write(self, address: int, words: Sequence[int]) -> None: ...

    def close(self) -> None: ...


def load_transport(
    name: str, options: Mapping[str, Any] | None = None, *, folder: Path | None = None
) -> Transport:
    """Build `Class(**options)` from "package.module:Class" or "file.py:Class", a file in `folder`."""
    source, _, class_name = name.rpartition(":")
    if not source or not class_name.isidentifier():
        raise InputError(f'The transport {name!r} is neither "package.module:Class" nor "file.py:Class".')
    try:
        module = (
            _run_file(Path(folder or "", source))
            if source.endswith(".py")
            else importlib.import_module(source)
        )
        factory = getattr(module, class_name)
        inspect.signature(factory).bind(**(options or {}))
    except Exception as error:
        raise InputError(f"Cannot load the transport {name}: {type(error).__name__}: {error}") from error
    if missing := [method for method in _METHODS if not callable(getattr(factory, method, None))]:
        raise InputError(f"The transport {name} lacks {', '.join(missing)}. It needs {', '.join(_METHODS)}.")
    with _as_fault(name, "open"):
        return _Guarded(name, factory(**(options or {})))


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_labctl_transport_{path.stem}", path)
    assert spec is not None and spec.loader is not None  # both exist for any name that ends in .py
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module  # dataclasses look their module up while it loads
    spec.loader.exec_module(module)
    return module


@contextmanager
def _as_fault(name: str, doing: str) -> Iterator[None]:
    try:
        yield
    except BenchFault:
        raise
    except Exception as error:
        raise BenchFault(
            f"The transport {name} failed to {doing}: {type(error).__name__}: {error}"
        ) from error


class _Guarded:
    """Holds a user's class to the promises of `Transport`."""

    def __init__(self, name: str, inner: Transport) -> None:
        self._name, self._inner = name, inner

    def identify(self) -> str:
        with _as_fault(self._name, "identify the device"):
            return str(self._inner.identify())

    def read(self, address: int, count: int) -> list[int]:
        with _as_fault(self._name, f"read address {address:#x}"):
            words = [operator.index(word) for word in self._inner.read(address, count)]
            if len(words) != count or not all(0 <= word <= 0xFFFFFFFF for word in words):
                raise ValueError(f"it must return {count} unsigned 32-bit words")
            return words

    def write(self, address: int, words: Sequence[int]) -> None:
        with _as_fault(self._name, f"write address {address:#x}"):
            self._inner.write(address, words)

    def close(self) -> None:
        with _as_fault(self._name, "close"):
            self._inner.close()
