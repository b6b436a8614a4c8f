"""The compact form of the model file: a zip of NumPy arrays beside the same JSON document."""

import io
import zipfile
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from sps_cli.system.arrays import Array
from sps_cli.system.files import syncing_behind

DOCUMENT = "model.json"  # the first member, by which the form is known
DENSEST_PACKED = 7 / 8  # the share of nonzero weights up to which leaving out the zeros saves enough
# What reading a damaged archive may raise, beside a ValueError.
_DAMAGE = (zipfile.BadZipFile, KeyError, EOFError, TypeError, NotImplementedError, RuntimeError, OSError)


def write_compact(file: BinaryIO, document: bytes, features: Array, coef: Array) -> None:
    """Writes the archive. Where it saves room, it keeps only the nonzero weights and a bit for each place."""
    present = coef.view(np.uint64) != 0
    count = int(np.count_nonzero(present))
    with zipfile.ZipFile(file, "w") as archive, syncing_behind(file) as sync:

        def write(name: str, shape: tuple[int, ...], kind: np.dtype[Any], parts: Iterable[Array]) -> None:
            header = {"descr": kind.str, "fortran_order": False, "shape": shape}
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for part in parts:
                    member.write(part.ravel().view(np.uint8).data)
                    sync()

        archive.writestr(zipfile.ZipInfo(DOCUMENT), document)
        write("features", features.shape, features.dtype, [features])
        if count < DENSEST_PACKED * coef.size:
            bits = np.packbits(present, axis=1)
            write("present", bits.shape, bits.dtype, [bits])
            write("coef", (count,), coef.dtype, map(np.take, coef, map(np.flatnonzero, present)))
        else:
            write("coef", coef.shape, coef.dtype, coef)


def read_compact(content: bytes) -> tuple[bytes, dict[str, Any]]:
    """Returns the document, and the arrays under its keys. Raises a ValueError for a damaged file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = archive.read(DOCUMENT)
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in members}
        if "present" in arrays:
            arrays["coef"] = _with_zeros(arrays)
    except _DAMAGE as error:
        raise ValueError(error) from None
    return document, arrays


def _with_zeros(arrays: dict[str, Array]) -> Array:
    """Returns all weights, from the nonzero ones and the bits that mark their places."""
    present = np.unpackbits(arrays["present"], axis=1, count=len(arrays["features"])).view(np.bool_)
    places = np.flatnonzero(present)
    nonzeros = arrays["coef"]
    coef = np.zeros(present.shape, nonzeros.dtype)
    if places.shape != nonzeros.shape:
        raise ValueError("'coef' is not valid")
    coef.ravel()[places] = nonzeros
    return coef


def _array(member: bytes) -> Array:
    """Reads an array without a copy, and never as a pickle."""
    stream = io.BytesIO(member)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    return np.frombuffer(member, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")
