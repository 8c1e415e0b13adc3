"""--samples: a list of numbers from a file, as R, MATLAB, Julia, NumPy and spreadsheets write them."""

import io
import zipfile
from pathlib import Path

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.files import decoded, read_bytes
from litverify._base.inputs import Array, nearest
from litverify._cli.text_table import read_column

MAX_BYTES = 100_000_000
_OTHER_KINDS = {
    b"MATLAB": "a MAT file. Write the samples with writematrix(x(:), 'samples.csv')",
    b"\x1f\x8b": "compressed, as an .rds or .gz file is. Write the samples as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 file. Write the samples as CSV or NPY",
    b"PAR1": "a Parquet file. Write the samples as CSV or NPY",
}


def read_samples(path: Path, column: str | None) -> Array:
    """`column` is the name or number of one, the name of an array, or "all"."""
    data = read_bytes(path, MAX_BYTES)
    try:
        for start, kind in _OTHER_KINDS.items():
            if data.startswith(start) and not (start == b"MATLAB" and b"MAT-file" not in data[:30]):
                raise InputError(f"it is {kind}.")
        binary = data.startswith((b"\x93NUMPY", b"PK\x03\x04"))
        return _arrays(data, column) if binary else read_column(decoded(data), column)
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def _array(data: bytes) -> Array:
    """The header is checked against the size, so that it cannot ask for more memory than the file holds."""
    stream, form = io.BytesIO(data), np.lib.format
    version = form.read_magic(stream)
    shape, fortran, kind = (form.read_array_header_1_0 if version == (1, 0) else form.read_array_header_2_0)(
        stream
    )
    if kind.kind not in "iuf":
        return np.zeros(0)
    return (
        np.frombuffer(data, kind, offset=stream.tell())
        .reshape(shape, order="F" if fortran else "C")
        .astype(float)
    )


def _arrays(data: bytes, column: str | None) -> Array:
    try:
        if not data.startswith(b"PK"):
            return _vector(_array(data), column, "its array")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise InputError(
                    "it is a workbook or an archive with no NumPy array. Save the samples as CSV."
                )
            if sum(member.file_size for member in members) > 4 * MAX_BYTES:
                raise LimitError(f"its arrays are larger than the limit of {4 * MAX_BYTES:,} bytes.")
            arrays = {member.filename[:-4]: _array(archive.read(member)) for member in members}
    except InputError:
        raise
    except Exception as error:  # NumPy and zipfile raise many kinds on a damaged file
        raise InputError(f"it is not a whole NumPy file ({error}).") from None
    if column is None and {"format", "t", "x"} <= arrays.keys() and arrays["x"].ndim == 2:  # from `solve`
        return arrays["x"][:, -1]
    names = [name for name, array in arrays.items() if array.size > 1]
    if column in names:
        return _vector(arrays[str(column)], None, f"the array {column!r}")
    if len(names) == 1:
        return _vector(arrays[names[0]], column, f"the array {names[0]!r}")
    hint = nearest(column, names) if column else ""
    raise InputError(
        f"it holds the arrays {', '.join(names) or 'of no numbers'}. Name one with --column.{hint}"
    )


def _vector(array: Array, column: str | None, what: str) -> Array:
    if array.size < 2:
        raise InputError(f"{what} holds no list of real numbers.")
    if array.squeeze().ndim == 1 or column == "all":
        return array.ravel()
    if array.ndim == 2 and column and column.isdecimal() and 0 < int(column[:9]) <= array.shape[1]:
        return array[:, int(column) - 1]
    raise InputError(f"{what} has shape {array.shape}. Give --column with a number from 1, or --column all.")
