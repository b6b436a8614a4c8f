"""The compact form of the model file: a zip of NumPy arrays beside the same JSON document."""

import io
import zipfile
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from sps_cli.system.arrays import Array
from sps_cli.system.files import syncing_behind

DOCUMENT = "model.json"  # the first member, by which the form is known


def write_compact(file: BinaryIO, document: bytes, features: Array, coef: Array) -> None:
    """Where it saves room, only the weights that are not 0 are kept, with a bit for each place."""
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
        if 64 * count < 56 * coef.size:
            bits = np.packbits(present, axis=1)
            write("present", bits.shape, bits.dtype, [bits])
            write("coef", (count,), coef.dtype, map(np.take, coef, map(np.flatnonzero, present)))
        else:
            write("coef", coef.shape, coef.dtype, coef)


def read_compact(content: bytes) -> tuple[bytes, dict[str, Any]]:
    """The document, and the arrays under its keys. Raises a ValueError for a damaged file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = archive.read(DOCUMENT)
            arrays = {
                name[:-4]: _array(archive.read(name)) for name in archive.namelist() if name.endswith(".npy")
            }
        if "present" in arrays:
            present = np.unpackbits(arrays["present"], axis=1, count=len(arrays["features"])).view(np.bool_)
            places, coef = np.flatnonzero(present), np.zeros(present.shape, arrays["coef"].dtype)
            if places.shape != arrays["coef"].shape:
                raise ValueError("'coef' is not valid")
            coef.ravel()[places] = arrays["coef"]
            arrays["coef"] = coef
    except (
        zipfile.BadZipFile,
        KeyError,
        EOFError,
        TypeError,
        NotImplementedError,
        RuntimeError,
        OSError,
    ) as error:
        raise ValueError(error) from None
    return document, arrays


def _array(member: bytes) -> Array:
    """Without a copy, and never a pickle."""
    np.lib.format.read_magic(stream := io.BytesIO(member))
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    return np.frombuffer(member, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")
