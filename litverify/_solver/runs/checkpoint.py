"""Finished batches on disk, from which an interrupted run takes up."""

import hashlib
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from litverify._base.files import make_folder, replacing
from litverify._base.version import VERSION

_NAME_DIGITS = 24
"""Of a run's hash, in hexadecimal: 96 bits, so no two runs share a name by chance."""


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
            return bool(self.load(paths))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return False

    def load(self, paths: range) -> list[Any]:
        with self._path(paths).open("rb") as stream:
            return list(np.load(stream).values())

    def store(self, paths: range, arrays: Sequence[Any]) -> Sequence[Any]:
        if self._folder is not None:
            with replacing(self._path(paths)) as stream:
                np.savez_compressed(stream, *arrays)
        return arrays
