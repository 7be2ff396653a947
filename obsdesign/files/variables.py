"""The variables in a MAT, NPZ, NPY, JSON or CSV file. Nothing in a file is ever run or unpickled."""

from __future__ import annotations

import io
import json
import math
import os
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..numerics.quiet import ignoring_warnings
from .matrix_csv import read_numbers
from .text import read_bytes, read_text

_UNPACKED_BYTES = 4 * limits.FILE_BYTES
_COMPRESSED = 15
_SAVE_AGAIN = "save('model.mat', 'A', 'B', 'C', 'D', '-v7')"


@dataclass(frozen=True)
class Unusable:
    """A variable that cannot be read. That is a fault only if the spec needs it."""

    why: str


_TOO_LARGE = Unusable(f"has more than {limits.STATES} rows or columns, the limit. Reduce the model")


def read_variables(path: Path) -> Any:
    """A mapping of names to arrays, text and further mappings; or the one matrix of a file without names."""
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"is not a file type that holds matrices. Save it as {', '.join(READERS)}.", file=str(path))
    try:
        with ignoring_warnings():
            return reader(path)
    except InputError:
        raise
    except Exception as error:  # the decoders raise a dozen types on a damaged file
        what = path.suffix[1:].upper()
        cause = f"{error!s:.100}" or type(error).__name__
        raise InputError(f"is damaged, or is no {what} file ({cause}). Save it again.", file=str(path)) from None


def _check_unpacked(path: Path, size: int) -> None:
    if size > _UNPACKED_BYTES:
        message = f"unpacks to more than the limit of {_UNPACKED_BYTES >> 20} MB. Save the model's matrices alone."
        raise InputError(message, file=str(path))


def _array(array: Any) -> Any:
    if array.dtype.kind in "US":
        texts = [text.rstrip() for text in array.astype(str).ravel().tolist()]
        return texts[0] if array.ndim == 0 else texts
    if array.dtype.kind not in "biufc" or array.ndim > 2:
        return Unusable("is not a matrix of numbers. Save it as a two-dimensional array")
    if max(array.shape, default=0) > limits.STATES:
        return _TOO_LARGE
    if array.dtype.kind == "c":
        return array if array.imag.any() else array.real
    return array.astype(float)


def _mat(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] == b"\0\2IM":
        raise InputError(f"is a MAT file of version 7.3 (HDF5). Save it with {_SAVE_AGAIN}.", file=str(path))
    if data.startswith(b"# Created by Octave"):
        raise InputError(f"is in Octave's text format. Save it with {_SAVE_AGAIN}.", file=str(path))
    if not _checksums_cover(path, data):
        _try_in_another_process(data)
    return _with_exported_step(decode_mat(data))


def _with_exported_step(content: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2.0 exported the A of a discrete plant at the top of the file, and its step only in `spec.plant`."""
    spec = content.get("spec")
    plant = spec.get("plant") if isinstance(spec, dict) else None
    if isinstance(plant, dict) and {"A", "dt"} <= plant.keys() and np.array_equal(plant["A"], content.get("A", [])):
        return {"dt": plant["dt"]} | content
    return content


def _checksums_cover(path: Path, data: bytes) -> bool:
    """Whether every variable is compressed. Unpacking checks those for size and damage."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    at, total, covered = 128, 0, order is not None
    while order and at + 8 <= len(data):
        tag, size = struct.unpack_from(order + "II", data, at)
        unpacker = zlib.decompressobj()
        if tag == _COMPRESSED:
            total += len(unpacker.decompress(data[at + 8 : at + 8 + size], _UNPACKED_BYTES + 1))
            _check_unpacked(path, total)
        at, covered = at + 8 + size, covered and unpacker.eof
    return covered or len(data) < 8


def _try_in_another_process(data: bytes) -> None:
    """SciPy's reader crashes the interpreter on some damaged files. An ordinary exception exits with 1."""
    code = f"import sys; from {__name__} import decode_mat; decode_mat(sys.stdin.buffer.read())"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    trial = subprocess.run([sys.executable, "-P", "-c", code], input=data, capture_output=True, env=environment)
    if trial.returncode not in (0, 1):
        raise ValueError("it crashes the MAT reader")


def decode_mat(data: bytes) -> dict[str, Any]:
    import scipy.io

    content = scipy.io.loadmat(io.BytesIO(data), struct_as_record=False)
    return {name: _mat_value(value) for name, value in content.items() if not name.startswith("__")}


def _mat_value(value: Any) -> Any:
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction):
        return Unusable(f"is a MATLAB object, which only MATLAB reads. Run [A, B, C, D] = ssdata(sys); {_SAVE_AGAIN}")
    if isinstance(value, matlab.mat_struct):
        return {name: _mat_value(getattr(value, name)) for name in value._fieldnames}
    if hasattr(value, "toarray"):
        if max(value.shape) > limits.STATES:
            return _TOO_LARGE
        if hasattr(value, "check_format"):
            value.check_format()
        return _array(value.toarray())
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind != "O":
        return _array(value)
    if value.size > limits.STATES:
        return _TOO_LARGE
    cells = [_mat_value(cell) for cell in value.ravel()]
    if len(cells) == 1 and isinstance(cells[0], dict):
        return cells[0]
    if all(isinstance(cell, list) and len(cell) <= 1 for cell in cells):
        return ["".join(cell) for cell in cells]
    return Unusable("is a cell or struct array. Save each matrix as a variable of its own")


def _npy_value(stream: IO[bytes]) -> Any:
    npy = np.lib.format
    header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        return Unusable("is a pickled Python object, which is never loaded. Save it as a plain array")
    if max(shape, default=0) > limits.STATES or math.prod(shape) * dtype.itemsize > limits.FILE_BYTES:
        return _TOO_LARGE
    stream.seek(0)
    return _array(npy.read_array(stream, allow_pickle=False))


def _npz(path: Path) -> Any:
    with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
        _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        found = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as stream:
                    found[name.removesuffix(".npy")] = _npy_value(stream)
    return found["arr_0"] if list(found) == ["arr_0"] else found


def _json(path: Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"has the key `{key}` twice. Keep one.", file=str(path))
            found[key] = value
        return found

    try:
        return json.loads(read_text(path), object_pairs_hook=unique, parse_int=str)
    except json.JSONDecodeError as error:
        message = f"broken JSON: {error.msg}. Check the commas, quotes and brackets."
        raise InputError(message, file=str(path), line=error.lineno) from None


READERS: dict[str, Callable[[Path], Any]] = {
    ".mat": _mat,
    ".npz": _npz,
    ".npy": lambda path: _npy_value(io.BytesIO(read_bytes(path))),
    ".json": _json,
    ".csv": read_numbers,
    ".tsv": read_numbers,
    ".txt": read_numbers,
}
