"""The arrays of real numbers in a file of NumPy's or MATLAB's."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.io

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, nearest, shown

Arrays = dict[str, Array]
MAX_VALUES = 50_000_000
"""400 MB, once a compressed file is unpacked."""
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def read_npy(data: bytes) -> Arrays:
    with _whole("NumPy"):
        return _real({"": _array(data)})


def read_npz(data: bytes) -> Arrays:
    with _whole("NumPy"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError("it is a workbook or an archive with no NumPy array. Save the numbers as CSV.")
        _check_size(sum(member.file_size for member in members) // 8)
        return _real({member.filename[:-4]: _array(archive.read(member)) for member in members})


def read_mat(data: bytes) -> Arrays:
    with _whole("MAT"), warnings.catch_warnings(action="error"):
        listed = scipy.io.whosmat(io.BytesIO(data))
        sizes = {name: math.prod(shape) for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
        _check_size(sum(sizes.values()))
        found = scipy.io.loadmat(io.BytesIO(data), variable_names=list(sizes))
        return _real({name: found[name] for name in sizes})


def choose(arrays: Arrays, wanted: str | None, usual: tuple[str, ...], advice: str) -> str:
    """The name that is wanted, or that of the only array, or the first of the usual ones."""
    names = [name for name, array in arrays.items() if array.size > 1]
    if not names:
        raise InputError("it holds no array of real numbers. Save one that is in no struct, cell or table.")
    if wanted in names:
        return str(wanted)
    if len(names) == 1:
        return names[0]
    if wanted is None and (found := [name for name in usual if name in names]):
        return found[0]
    hint = nearest(wanted, names) if wanted else ""
    raise InputError(f"it holds the arrays {', '.join(names)}. {advice}{hint}")


def described(name: str) -> str:
    return f"the array {shown(name)}" if name else "the array"


@contextmanager
def _whole(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # NumPy, SciPy and zipfile raise many kinds on a damaged file
        raise InputError(f"it is not a whole {kind} file ({error}).") from None


def _check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise LimitError(f"its arrays are larger than the limit of {MAX_VALUES:,} values. Save fewer.")


def _real(arrays: Arrays) -> Arrays:
    real = {name: array for name, array in arrays.items() if array.dtype.kind in "iuf"}
    _check_size(sum(array.size for array in real.values()))
    return {name: array.astype(float, copy=False) for name, array in real.items()}


def _array(data: bytes) -> Array:
    """The header is checked against the size, so that it cannot ask for more memory than the file holds."""
    stream = io.BytesIO(data)
    form = np.lib.format
    read_header = (
        form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
    )
    shape, fortran, kind = read_header(stream)
    if kind.kind not in "iuf":
        return np.zeros(0)
    return np.frombuffer(data, kind, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")
