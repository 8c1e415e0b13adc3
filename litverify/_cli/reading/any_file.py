"""The one way into a file of numbers, whatever its format."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from litverify._base.errors import InputError
from litverify._base.files import read_bytes
from litverify._base.inputs import Array
from litverify._cli.reading.array_file import Arrays, read_mat, read_npy, read_npz
from litverify._cli.reading.table import Table
from litverify._cli.reading.text_table import read_table

MAX_BYTES = 100_000_000
_SAVE_V7 = "Save it with save('-v7', 'x.mat', 'x')"
_UNREAD = {
    rb"MATLAB 7\.3 MAT-file": f"a MAT file of version 7.3. {_SAVE_V7}",
    rb"(?s)# Created by Octave.*?\n# name: .*?\n# (name|ndims): ": f"Octave's text for several tables. {_SAVE_V7}",
    rb"\x1f\x8b": "compressed, as an .rds or .gz file is. Write the numbers as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    rb"\x89HDF": "an HDF5 file. Write the numbers as CSV or NPY",
    rb"PAR1": "a Parquet file. Write the numbers as CSV or NPY",
}
_READERS = {rb"\x93NUMPY": read_npy, rb"PK\x03\x04": read_npz, rb"MATLAB.{0,9}MAT-file": read_mat}


@contextmanager
def opened(path: Path, decimal: str | None) -> Iterator[Table | Arrays]:
    """A table from text, or else arrays by name. A refusal within the block names the file."""
    data = read_bytes(path, MAX_BYTES)
    try:
        contents = _contents(data, decimal)
        del data
        yield contents
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def _contents(data: bytes, decimal: str | None) -> Table | Arrays:
    for start, kind in _UNREAD.items():
        if re.match(start, data):
            raise InputError(f"it is {kind}.")
    for start, read in _READERS.items():
        if re.match(start, data):
            return read(data)
    return read_table(data, decimal)


def extent(values: Array) -> str:
    """Their range, and how many are lost."""
    lost = np.count_nonzero(np.isnan(values))
    if lost == values.size:
        return "All are lost."
    text = f"The values lie from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    return f"{text}, and {lost:,} {'is' if lost == 1 else 'are'} lost." if lost else f"{text}."
