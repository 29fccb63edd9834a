"""The variables of a MATLAB 7.3 file, which is HDF5 with each array's axes reversed."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
import scipy.sparse

from rankmin.extras import require

_DEEPEST = 16
_LEAST_BYTES = 4096  # charged for each item, so that references to references come to an end


def hdf5_variables(content: bytes, check_size: Callable[[int], None]) -> dict[str, Any]:
    """Arrays, sparse arrays, text, cells and structs. `check_size` sees the bytes so far."""
    h5py = require("h5py", "reading a MATLAB 7.3 file (unlike one saved with -v7)")
    with h5py.File(BytesIO(content), "r") as file:
        return _Variables(h5py, file, check_size).fields(file, 0)


class _Variables:
    def __init__(self, h5py: Any, file: Any, check_size: Callable[[int], None]) -> None:
        self.h5py, self.file, self.check_size, self.size = h5py, file, check_size, 0

    def fields(self, group: Any, depth: int) -> dict[str, Any]:
        names = [name for name in group if not name.startswith("#")]
        return {name: self.value(self.member(group, name), depth + 1) for name in names}

    def member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
            raise ValueError(f"{name} is a link, and links are never followed")
        return group[name]

    def value(self, item: Any, depth: int) -> Any:
        self.charge(_LEAST_BYTES)
        if depth > _DEEPEST:
            raise ValueError(f"its cells and structs are nested more than {_DEEPEST} deep")
        kind = item.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in item.attrs or kind == b"function_handle":
            return None  # a table or another object, whose numbers are only references
        if "MATLAB_sparse" in item.attrs:
            return self.sparse(item)
        if isinstance(item, self.h5py.Group):
            return self.struct(item, depth)
        if item.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        array = self.array(item).T
        if kind == b"char":
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
        if array.dtype != object:
            return array
        cells = np.empty(array.shape, object)
        for place, reference in np.ndenumerate(array):
            cells[place] = self.value(self.file[reference], depth + 1)
        return cells

    def struct(self, group: Any, depth: int) -> Any:
        """In an array of structs, each field lists its values and has no class of its own."""
        fields = self.fields(group, depth)
        if not fields or any("MATLAB_class" in group[name].attrs for name in fields):
            return fields
        members = zip(*map(np.ravel, fields.values()), strict=True)
        return np.array([dict(zip(fields, member, strict=True)) for member in members], object)

    def sparse(self, group: Any) -> Any:
        data, rows, starts = (
            self.array(self.member(group, name)).ravel() if name in group else np.zeros(0)
            for name in ("data", "ir", "jc")
        )
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        matrix = scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape=shape)
        matrix.check_format()
        return matrix

    def array(self, dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} lies in another file, which is never opened")
        self.charge(dataset.size * dataset.dtype.itemsize)
        array = np.asarray(dataset[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def charge(self, size: int) -> None:
        self.size += size
        self.check_size(self.size)
