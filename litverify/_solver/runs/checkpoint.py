"""Finished batches on disk, from which an interrupted run takes up."""

import hashlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from litverify._base.files import make_folder, replacing
from litverify._base.version import VERSION

_NAME_DIGITS = 24
"""Of a run's hash, in hexadecimal: 96 bits, so no two runs share a name by chance."""
_DIGEST_BYTES = hashlib.sha256().digest_size
"""A file ends with the hash of the rest. An archive's own checksums leave out its list of contents."""


class Checkpoint:
    """The batches of the run that `about` describes. With no folder it keeps nothing."""

    def __init__(self, folder: Path | None, about: str) -> None:
        self._name = hashlib.sha256(f"{VERSION} {about}".encode()).hexdigest()[:_NAME_DIGITS]
        self._folder: Path | None = None
        self._earlier: set[Path] = set()
        if folder is not None:
            self._folder = make_folder(folder)
            self._earlier = set(folder.glob(f"{self._name}-*.npz"))

    def _path(self, paths: range) -> Path:
        return Path(self._folder or "", f"{self._name}-{paths.start}-{paths.stop}.npz")

    def __contains__(self, paths: range) -> bool:
        """A damaged file counts as missing."""
        if not self._earlier or self._path(paths) not in self._earlier:
            return False
        try:
            data = self._path(paths).read_bytes()
        except OSError:
            return False
        return hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]

    def load(self, paths: range) -> list[Any]:
        with self._path(paths).open("rb") as stream:
            return list(np.load(stream).values())

    def store(self, paths: range, arrays: Sequence[Any]) -> Sequence[Any]:
        if self._folder is not None:
            archive = io.BytesIO()
            np.savez_compressed(archive, *arrays)
            with replacing(self._path(paths)) as stream:
                stream.write(archive.getbuffer())
                stream.write(hashlib.sha256(archive.getbuffer()).digest())
        return arrays
