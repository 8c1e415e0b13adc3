"""Files that are written whole or not at all, and read within a limit."""

import codecs
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from litverify._base.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def make_folder(folder: Path) -> Path:
    """`folder`, made if need be. Call this before long work, so that a bad name loses none of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"Cannot write into {folder}: a file is in the way. Name a folder.") from None
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write into {folder}: permission denied.")
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream that becomes `path` only once it is complete."""
    draft = make_folder(path.parent) / f".{secrets.token_hex(6)}.part"
    try:
        with draft.open("wb") as stream:
            yield stream
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as stream:
            large = os.fstat(stream.fileno()).st_size > limit
            data = b"" if large else stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes.")
    return data


def decoded(data: bytes) -> str:
    """Text in a Unicode encoding or else in Windows-1252, with plain line ends."""
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            line = data[: error.start].count(b"\n") + 1
            raise InputError(
                f"line {line} holds the byte {data[error.start]:#x}, which is not {encoding.upper()}. "
                "Save the file as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff"))
