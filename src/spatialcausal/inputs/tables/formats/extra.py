"""The message for a file whose reader is in the optional `formats` extra."""

from importlib.util import find_spec
from pathlib import Path

from spatialcausal.errors import InputError


def require_library(name: str, path: Path) -> None:
    if find_spec(name) is None:
        raise InputError(
            f"Reading {path.name} needs the library {name}. Install it with pip install 'spatialcausal[formats]', "
            "or save the table as CSV."
        )
