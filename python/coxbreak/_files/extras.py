"""Readers that are installed only with an extra."""

import importlib
from pathlib import Path
from typing import Any

from coxbreak._errors import DataError


def import_reader(module: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise DataError(
            f"Reading {path.name!r} needs the extra coxbreak[{extra}]; install it, or run "
            f"`pip install {package}`."
        ) from error
