"""Which files litverify wrote, told by their contents. It replaces no other unless the user names it."""

import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from litverify._base.errors import InputError

_CHUNK = b"tEXtComment\0Drawn by litverify"
_PNG_HEADER = 33
_START = 1 << 24
"""The bytes that are looked at: enough for the header of a million paths."""
_STARTS = {
    ".png": re.compile(rb"\x89PNG.{%d}%s" % (_PNG_HEADER, _CHUNK), re.DOTALL),
    ".html": re.compile(r"<!doctype html>.*? · litverify</title>".encode(), re.DOTALL),
    # A header that is longer than what is read is known by its start. One with a column of the user's is theirs.
    ".csv": re.compile(
        rb"t(,path_\d+)+(\n|(,p?a?t?h?_?)?\Z)|t,mean,variance(,quantile_[\d.]+|,absorbed_(lower|upper))+\n"
        rb"|share,quantile,density\n|path,hit_time\n0,"
    ),
}


def signed(png: bytes) -> bytes:
    """The picture, with a comment by which it is known again."""
    chunk = (len(_CHUNK) - 4).to_bytes(4) + _CHUNK + zlib.crc32(_CHUNK).to_bytes(4)
    return png[:_PNG_HEADER] + chunk + png[_PNG_HEADER:]


def is_ours(path: Path) -> bool:
    """Whether `path` is a file of a kind that litverify writes."""
    try:
        if path.is_symlink() or not path.is_file():
            return False
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                return {"format.npy", "method.npy", "command.npy"} <= set(archive.namelist())
        with path.open("rb") as stream:
            if path.suffix == ".json":
                return {"format", "verdict", "checks", "sections"} <= set(json.loads(stream.read(10**8)))
            return bool(_STARTS[path.suffix.lower()].match(stream.read(_START)))
    except (OSError, ValueError, TypeError, RecursionError, zipfile.BadZipFile):
        return False


def check_replaceable(folder: Path, names: Iterable[str], flag: str = "--out") -> None:
    """Call this before long work, so that a refusal loses none of it."""
    for path in (folder / name for name in names):
        if os.path.lexists(path) and not is_ours(path):
            raise InputError(
                f"{path} is in the way, and litverify did not write it. Move it, or give {flag} another folder."
            )


def spare(path: Path, reuse: bool = True) -> Path:
    """`path`, or else the first of name-2, name-3, … that is free or, with `reuse`, ours."""
    names = (path.with_stem(f"{path.stem}-{k}") if k > 1 else path for k in count(1))
    return next(name for name in names if not os.path.lexists(name) or (reuse and is_ours(name)))
