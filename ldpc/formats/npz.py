"""A sparse matrix from `scipy.sparse.save_npz`, or a dense one among the arrays of `numpy.savez`."""

import io
import re
import zipfile

import numpy as np

from ldpc.code import Code
from ldpc.formats.matrix import check_array, choose_variable, code_from_matrix
from ldpc.formats.npy import read_header, refuse_pickle
from ldpc.formats.source import MAX_BINARY_BYTES, Format, Source, check_unpacked, damage_reported

_MOST_ARRAYS = 1000
# A zip archive whose first member is an array. Its name follows a header of 30 bytes.
_SIGNATURE = re.compile(rb"PK\x03\x04.{26}[^\0]{1,255}?\.npy", re.DOTALL)


def _read(source: Source) -> Code:
    name = source.name
    with damage_reported(name, ".npz file"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        members = archive.infolist()
        if len(members) > _MOST_ARRAYS:
            raise ValueError(f"it lists over {_MOST_ARRAYS} arrays")
        check_unpacked(name, sum(member.file_size for member in members))
        headers = {}
        for member in members:
            # These two are all that NumPy writes, and all that zipfile stops unpacking at the stated size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is not compressed as NumPy does it")
            with archive.open(member) as file:
                headers[member.filename.removesuffix(".npy")] = read_header(name, file, member.file_size)
        if {"format", "shape", "data"} <= headers.keys():
            from scipy.sparse import load_npz

            for _, _, dtype in headers.values():
                refuse_pickle(name, dtype)
            matrix = load_npz(io.BytesIO(source.data))
        else:
            if "H" in headers or len(headers) == 1:
                refuse_pickle(name, headers.get("H", next(iter(headers.values())))[2])
            key = choose_variable(name, {key: shape for key, (shape, _, _) in headers.items()})
            check_array(name, headers[key][0], headers[key][2])
            with np.load(io.BytesIO(source.data), allow_pickle=False) as arrays:
                matrix = arrays[key]
    return code_from_matrix(name, matrix)


FORMAT = Format(".npz", lambda source: bool(_SIGNATURE.match(source.data)), _read, MAX_BINARY_BYTES)
