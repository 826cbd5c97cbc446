"""The pickle format: one call of `load` on a document of built-ins.

A document has the keys `format_version`, `kind`, `content` and `checksum`. The keys of each kind's
content are part of the format. To change one, raise `FORMAT_VERSION`, and let the code that
restores it read the older content too.

An array is a dict of its type, shape and bytes, since one version of NumPy cannot always open
another's pickles. Format 1 has NumPy's own.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from coxbreak._errors import DataError
from coxbreak._wording import reason

FORMAT_VERSION = 2
_ARRAY_KEYS = ("array_type", "shape", "bytes")

Content = dict[str, Any]
Result = TypeVar("Result")

_RESTORERS: dict[str, Callable[[Content], Any]] = {}


def storable(
    cls: type[Result],
    kind: str,
    dump: Callable[[Result], Content],
    restore: Callable[[Content], Result],
) -> None:
    """Make `cls` pickle as the content that `dump` gives and `restore` reads."""

    def reduce(result: Result) -> tuple[Any, ...]:
        content = _plain(dump(result))
        stamps = {"format_version": FORMAT_VERSION, "kind": kind, "checksum": _checksum(content)}
        return load, (stamps | {"content": _packed(content)},)

    _RESTORERS[kind] = restore
    cls.__reduce__ = reduce  # type: ignore[method-assign,assignment]


def load(document: Any) -> Any:
    """The result that a pickle stored."""
    with reading():
        version = document["format_version"]
        if version > FORMAT_VERSION:
            raise DataError(
                f"This pickle has format version {version}, from a later release of coxbreak; this "
                f"release reads up to version {FORMAT_VERSION}. Upgrade coxbreak to open it."
            )
        content = _unpacked(document["content"])
        if version < 1 or _checksum(content) != document["checksum"]:
            raise ValueError("its contents are not those that were stored")
    return restored(document["kind"], content)


# Pickles name the loader, so it goes by a name that no change of layout will move.
load.__module__, load.__name__, load.__qualname__ = "coxbreak", "_load", "_load"


def restored(kind: str, content: Content) -> Any:
    with reading():
        return _RESTORERS[kind](content)


@contextmanager
def reading() -> Iterator[None]:
    """Whatever goes wrong with stored content, the pickle is at fault."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, DataError) and str(error).startswith("This pickle"):
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else reason(error)
        raise DataError(
            f"This pickle of a coxbreak result is damaged ({cause}); restore it from a copy, or "
            "run the analysis again."
        ) from error


def _plain(value: Any) -> Any:
    """`value` in exact built-in types and arrays of numbers. Any other class is refused."""
    if isinstance(value, np.ndarray):
        return np.asarray(value) if value.dtype.kind in "fiub" else _plain(value.tolist())
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    raise TypeError(f"A {type(value).__name__} cannot be stored; this is a fault in coxbreak.")


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return dict(zip(_ARRAY_KEYS, (value.dtype.str, value.shape, value.tobytes()), strict=True))
    return _mapped(_packed, value)


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict) and tuple(value) == _ARRAY_KEYS:
        dtype, shape, content = value.values()
        stored = np.frombuffer(content, dtype).reshape(shape)
        return stored.astype(stored.dtype.newbyteorder("="))
    return _mapped(_unpacked, value)


def _mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """A container with its items converted, or any other `value` as it is."""
    if isinstance(value, dict):
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if isinstance(value, list | tuple) else value


def _checksum(value: Any, running: int = 0) -> int:
    """A CRC that depends on the values alone, not on byte order or how arrays lie in memory."""
    if isinstance(value, np.ndarray):
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        return zlib.crc32(
            array.reshape(-1).data, _checksum((array.dtype.str, array.shape), running)
        )
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        for item in (len(value), *value):
            running = _checksum(item, running)
        return running
    return zlib.crc32(f"{value!a},".encode(), running)
