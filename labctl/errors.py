"""Expected errors, and the exit status that each gives."""

from collections.abc import Iterable
from difflib import get_close_matches

from instruments.errors import BenchFault, InputError, LabError

__all__ = ["Aborted", "BenchFault", "InputError", "LabError"]


class Aborted(LabError):
    """The operator stopped the run, or declined a write."""


class MissingRole(InputError):
    """The bench lacks a role that was asked for."""


def exit_status(error: BaseException) -> int:
    if isinstance(error, Aborted | KeyboardInterrupt):
        return 130
    return 2 if isinstance(error, InputError) else 3


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for a name that is not among the valid ones."""
    names = sorted(valid)
    nearest = get_close_matches(name.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
