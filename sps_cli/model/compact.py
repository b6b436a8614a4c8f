"""The compact form of the model file: a zip of NumPy arrays beside the same JSON document."""

import io
import lzma
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from sps_cli.model.weights import SparseVector, SparseWeights, Weights, WeightsBuilder, sparse_rows
from sps_cli.system.arrays import Array
from sps_cli.system.files import syncing_behind

DOCUMENT = "model.json"  # the first member, by which the form is known
DENSEST_PACKED = 7 / 8  # the share of nonzero weights up to which leaving out the zeros saves enough
# What reading a damaged archive may raise, beside a ValueError.
_DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    KeyError,
    EOFError,
    TypeError,
    NotImplementedError,
    RuntimeError,
    OSError,
)
_DAMAGE += (
    zlib.error,
    lzma.LZMAError,
    struct.error,
    tokenize.TokenError,
    SyntaxError,
    OverflowError,
    IndexError,
)


def write_compact(file: BinaryIO, document: bytes, features: Array, coef: Weights) -> None:
    """Writes the archive. Where it saves room, it keeps only the nonzero weights and a bit for each place."""
    count = len(coef.values) if isinstance(coef, SparseWeights) else int(np.count_nonzero(coef))
    classifiers, width = coef.shape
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
            bits = (_bits_of(row) for row in sparse_rows(coef))
            write("present", (classifiers, (width + 7) // 8), np.dtype(np.uint8), bits)
            write("coef", (count,), np.dtype(np.float64), (row.values for row in sparse_rows(coef)))
        else:
            write("coef", coef.shape, np.dtype(np.float64), coef)


def _bits_of(row: SparseVector) -> Array:
    present = np.zeros(row.length, np.bool_)
    present[row.places] = True
    return np.packbits(present)


def read_compact(content: bytes) -> tuple[bytes, dict[str, Any]]:
    """Returns the document, and the arrays under its keys. Raises a ValueError for a damaged file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = archive.read(DOCUMENT)
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays: dict[str, Any] = {
                name.removesuffix(".npy"): _array(archive.read(name)) for name in members
            }
        if "present" in arrays:
            arrays["coef"] = _placed(arrays)
    except _DAMAGE as error:
        raise ValueError(error) from None
    return document, arrays


def _placed(arrays: dict[str, Array]) -> Weights:
    """Returns the weights, from the nonzero ones and the bits that mark their places."""
    features = len(arrays["features"])
    present = arrays["present"]
    nonzeros = arrays["coef"]
    if present.ndim != 2 or not len(present) or nonzeros.ndim != 1 or nonzeros.dtype != np.float64:
        raise ValueError("'coef' is not valid")
    builder = WeightsBuilder(len(present), features)
    taken = 0
    for classifier, bits in enumerate(present):
        places = np.flatnonzero(np.unpackbits(bits, count=features).view(np.bool_)).astype(np.uint32)
        builder.put(classifier, SparseVector(features, places, nonzeros[taken : taken + len(places)]))
        taken += len(places)
    if taken != len(nonzeros):
        raise ValueError("'coef' is not valid")
    return builder.finish()


def _array(member: bytes) -> Array:
    """Reads an array without a copy, and never as a pickle."""
    stream = io.BytesIO(member)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    return np.frombuffer(member, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")
