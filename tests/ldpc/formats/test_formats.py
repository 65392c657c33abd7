"""Every kind of code file: what it gives, what is refused, and what damage does."""

import gzip
import io
import os
import pickle
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import ldpc
from ldpc.formats import read
from ldpc.formats.source import Source
from tests.ldpc.formats.writers import index_lists, octave_text, pchk
from tests.ldpc.standards import alist_text, lift, qc_text, text_of

_PARITY = [[1, 0, -1, -1], [-1, 0, 0, -1], [0, -1, 0, 0], [1, -1, -1, 0]]
BASE = np.hstack([np.random.default_rng(7).integers(0, 48, (4, 4)), _PARITY])


def written(writer, *arguments, **options):
    writer(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def files(z):
    """One code of length 8·z, in the forms that people keep it in."""
    h = lift(BASE, z).toarray()
    columns = sparse.csc_matrix(h.astype(float))
    labelled = [["", *range(8 * z)], *([index, *row] for index, row in enumerate(h))]
    return {
        "h.alist": alist_text(h).encode(),
        "alist.txt": alist_text(h).encode(),
        "one_line.qc": alist_text(h).replace("\n", " ").encode(),
        "h.qc": qc_text(BASE, z).encode(),
        "qc.txt": ("# Gr\xf6\xdfe\n" + qc_text(BASE, z, [1] * 8)).encode("cp1252"),
        "pasted.qc": qc_text(BASE, z).replace("-", "\N{MINUS SIGN}").replace(" ", "\N{THIN SPACE}").encode("utf-16"),
        "h.txt": written(np.savetxt, h, fmt="%d"),
        "ascii.mat": written(np.savetxt, h, header="a comment"),
        "packed.txt": text_of(h, "").encode(),
        "h.csv": text_of(h, ",").replace("\n", "\r\n").encode("utf-8-sig"),
        "pandas.csv": text_of(labelled, ",").encode(),
        "pandas.tsv": text_of(labelled, "\t").encode(),
        "german.csv": ("sep=;\n" + text_of(h.astype(float), ";").replace(".", ",")).encode(),
        "h.npy": written(np.save, h),
        "fortran.npy": written(np.save, np.asfortranarray(h, ">f8")),
        "dense.npz": written(np.savez_compressed, z=z, anything=h.astype(bool)),
        "named.npz": written(np.savez, G=h[:2], H=h),
        **{f"{form}.npz": written(sparse.save_npz, columns.asformat(form)) for form in ("csr", "csc", "coo", "bsr")},
        "sparse.mat": written(scipy.io.savemat, {"H": columns}),
        "logical.mat": written(scipy.io.savemat, {"checks": columns.astype(bool), "z": z}, do_compression=True),
        "dense.mat": written(scipy.io.savemat, {"about": {"z": z}, "G": h[:2], "H": h}),
        "struct.mat": written(scipy.io.savemat, {"code": {"G": h[:2], "note": "x", "checks": {"H": columns}}}),
        "lists.mat": written(scipy.io.savemat, {**index_lists(h), "H_rows_no_eira": np.ones((2, 2))}),
        "octave.mat": (octave_text("n", 8 * z) + octave_text("H", h) + octave_text("word", h[:1])).encode(),
        "h.pchk": pchk(h),
        "v4.mat": written(scipy.io.savemat, {"H": columns}, format="4"),
        "h.mtx": written(scipy.io.mmwrite, columns),
        "pattern.mtx": written(scipy.io.mmwrite, columns, field="pattern"),
        "array.mtx": written(scipy.io.mmwrite, h.astype(int)),
    }


FILES, TINY_FILES = files(48), files(3)
H = lift(BASE, 48)


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_code(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    code = ldpc.load(tmp_path / name)
    assert (code.n, code.k, code.n_sent) == (384, 192, 384)
    assert not (code.parity_check != H[:, code.source_columns]).nnz
    assert not (H[:, code.source_columns] @ code.encode(np.eye(192)).T % 2).any()
    assert code.sha256 == ldpc.load(H).sha256


def test_a_matrix_may_be_of_any_kind_and_is_left_as_it_was():
    stored_zeros = sparse.csr_array(H.toarray() + 2 * np.eye(192, 384, 5))
    stored_zeros.data %= 2
    before = stored_zeros.nnz
    kinds = [H.toarray().tolist(), H.toarray() > 0, H.tolil(), H.todok(), sparse.csc_matrix(H), stored_zeros]
    assert {ldpc.load(matrix).sha256 for matrix in kinds} == {ldpc.load(source=H).sha256}
    assert stored_zeros.nnz == before
    assert ldpc.load(name="dvbs2-short-1/2") is ldpc.load(source="dvbs2-short-1/2")


def test_an_edit_is_seen_though_it_keeps_the_files_size_and_time(tmp_path):
    path = tmp_path / "h.txt"
    path.write_text("1 1 1 0\n0 1 0 1\n")
    first, stamp = ldpc.load(path), path.stat()
    assert ldpc.load(path) is first
    path.write_text("1 0 1 0\n1 1 0 1\n")
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert ldpc.load(path).parity_check.toarray().tolist() == [[1, 0, 1, 0], [1, 1, 0, 1]]


MTX = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty.*alist.*CSV"),
        (gzip.compress(FILES["h.alist"]), "compressed file; unpack.*alist"),
        (pickle.dumps(H), "pickle.*npz"),
        (b"<!DOCTYPE html>\n<html>", "web page"),
        (b"Dear reader,\nhello", "other text.*Dear reader"),
        (np.arange(99, dtype=np.float32).tobytes(), "binary data"),
        (b"MATLAB 7.3 MAT-file".ljust(512), "-v7"),
        (written(np.save, np.ones(9, np.complex64)), "recording"),
        (written(np.save, BASE), "base matrix of shifts"),
        (text_of(BASE, ",").encode(), "table of numbers.*base matrix of shifts.*alist"),
        (b"1 0 1 0\n0 1 -1 0\n", "line 2.*base matrix of shifts"),
        (written(np.save, H.toarray().T), "transpose"),
        (written(np.save, np.zeros((2, 4))), "no ones"),
        (written(np.save, np.full((2, 4), np.nan)), "nan in row 0"),
        (written(np.savez, a=H.toarray(), b=H.toarray()), r"2 matrices.*\(a, b\).*named H"),
        (written(scipy.io.savemat, {"G": H}), "generator"),
        (written(scipy.io.savemat, {"code": {"G": H}}), "generator"),
        (written(scipy.io.savemat, {"a": {"H": H}, "b": {"H": H}}), "2 matrices.*a.H.*b.H"),
        (written(scipy.io.savemat, {"H_rows": np.ones((3, 2))}), "without H_cols"),
        (written(scipy.io.savemat, {"H_rows": [[1, 2], [2, 3]], "H_cols": [[1, 0], [1, 2], [1, 0]]}), "different"),
        (b"Octave-1-L\0", "Octave's binary.*-v7"),
        (b"\x80G\0\0s", "generator.*pchk"),
        (pchk(H.toarray())[:-4], "cut-short .pchk"),
        (b"# name: H\n# type: matrix\n# rows: 3\n# columns: 4\n 1 1 0 1\n 0 1 1 1\n", "3 by 4.*in 2 rows"),
        (b"# name: H\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 4\n1 1 1\n", "cut short"),
        (b"# H\n1 1 0 0\n0 1 1 1\n# G\n1 1 1 0\n0 0 1 1\n", "two matrices.*line 5"),
        (b"3 2 64\n2 2\n1 2 1\n2 2\n1 9 0 0\n1 0 2 33\n2 5 0 0\n1 9 2 0\n2 33 3 5\n", r"GF\(64\).*binary image"),
        (b"3 2 16\n1 2 1\n2 2\n1 9 2 0\n2 13 3 5\n", r"GF\(16\)"),
        (b"3 2\n2 2\n1 2 1\n2 2\n1 3\n1 1 2 2\n2 3\n1 3 2 1\n2 2 3 3\n", "larger field"),
        (b"1,1,0,1\n1,,1,0\n", "line 2.*empty cell"),
        (b"#DIV/0!,1,0,1\n1,0,1,0\n0,1,1,0\n", "line 1.*DIV"),
        (b"4 2 8\n1 2 3 0\n#N/A 2 3 0\n1 1 1 0\n", "line 3.*N/A"),
        (b"110l0011\n10110010\n01110001\n", "line 1"),
        (b'{"global": {}}', "JSON of another kind.*alist"),
        (b'{"format": "pnc-code", "version": 1, "n": 4, "lanes": 1, "columns": [[0.5]]}', "0.5 where a whole"),
        (b"1 1 0 1\n\n1 0 1\n", "line 3.*3 entries"),
        (b"4 1 8\n1 2 3\n", "line 2.*4 shifts"),
        (b"4 2 8\n1 2 3 0\n", "1 of its 2 rows"),
        (b"4 1 8\n1 2 -2 0\n", "not '-2'"),
        (b"4 1 8\n1 2 3 0\n4 5 6 0\n", "line 3.*only one line"),
        (b"4 1 8\n1 2 3 0\n0 0 0 1\n", "punctures 24 of its 32"),
        (MTX + b"2 4 2\n1 1 1\n2 2 0,5\n", "line 4"),
        (MTX + b"2 4 3\n1 1 1\n2 2 1\n", "lists 2 entries"),
        (MTX + b"2 4 2\n1 1 1\n1 1 1\n", "has 2 in row 0"),
        (MTX + b"2 4 2\n0 0 1\n1 1 1\n", "out of bounds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(data, cause):
    with pytest.raises(ldpc.CodeError, match=cause):
        read(Source("file", data))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


@pytest.mark.parametrize("keys", [(), ("H",), ("format", "shape", "data")])
def test_nothing_is_unpickled(keys):
    objects = np.array([[Trap()] * 3] * 2)
    data = written(np.savez, **dict.fromkeys(keys, objects)) if keys else written(np.save, objects)
    with pytest.raises(ldpc.CodeError, match="pickled"):
        read(Source("file", data))


def npy_header(shape):
    return written(np.lib.format.write_array_header_1_0, {"descr": "|u1", "fortran_order": False, "shape": shape})


def zipped(member, stated_bytes=None):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", member)
        archive.filelist[0].file_size = stated_bytes or len(member)
    return file.getvalue()


def compressed_mat(stated_bytes, zeros):
    plain = written(scipy.io.savemat, {"H": np.eye(2, 4)})
    packed = zlib.compress(struct.pack("=II", 14, stated_bytes) + plain[136:] + bytes(zeros), 1)
    return plain[:128] + struct.pack("=II", 15, len(packed)) + packed


PAST_THE_LIMIT = {
    "qc size": lambda: b"2 1 99999999\n0 0\n",
    "qc ones": lambda: qc_text(np.zeros((32, 64), int), 2048).encode(),
    "mtx size": lambda: MTX + b"99999999999 99999999999 1\n1 1 1\n",
    "mtx ones": lambda: MTX + b"9999 9999 99999999\n1 1 1\n",
    "mtx array": lambda: MTX.replace(b"coordinate", b"array") + b"99999 99999\n1\n",
    "text width": lambda: b"0 1 " * 70_000 + b"\n0 1\n",
    "npy": lambda: npy_header((99_999, 99_999)),
    "npz header": lambda: zipped(npy_header((99_999, 99_999))),
    "npz size": lambda: zipped(npy_header((2, 4)) + bytes(8), 1 << 30),
    "npz that lies": lambda: zipped(npy_header((4096, 8192)) + bytes(32 << 20), 1000),
    "npz shape": lambda: written(sparse.save_npz, sparse.coo_array(([1], ([0], [0])), shape=(10**11, 10**12))),
    "mat size": lambda: compressed_mat(1 << 30, 1000),
    "mat that lies": lambda: compressed_mat(1000, 32 << 20),
    "mat shape": lambda: written(scipy.io.savemat, {"H": sparse.eye_array(200_000, 4, format="csc")}),
}


@pytest.mark.parametrize("case", PAST_THE_LIMIT)
def test_a_file_past_a_limit_is_refused_in_little_memory(case):
    source = Source("file", PAST_THE_LIMIT[case]())
    tracemalloc.start()
    try:
        with pytest.raises(ldpc.CodeError, match=r"limit|cut.short"):
            read(source)
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "h.npy").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(ldpc.CodeError, match="256 MiB"):
        ldpc.load(tmp_path / "h.npy")


def damaged(data, rng):
    """A few bytes changed, dropped or put in."""
    data = bytearray(data)
    for at in rng.integers(len(data), size=rng.integers(1, 4)):
        new = bytes(rng.choice(list(b"0129 \n-.,e\0\x01\x05\x0e\x7f\xff"), rng.integers(3)).tolist())
        data[at : at + (len(new) if rng.random() < 0.7 else rng.integers(3))] = new
    return bytes(data)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", TINY_FILES)
def test_damage_gives_a_working_code_or_a_code_error(name):
    data, rng = TINY_FILES[name], np.random.default_rng(list(name.encode()))
    whole = read(Source(name, data))
    has_checksum = name.endswith(".npz") or name == "logical.mat"
    for _ in range(60):
        with suppress(ldpc.CodeError):
            code = read(Source(name, damaged(data, rng)))
            assert not (code.parity_check @ code.encode(rng.integers(0, 2, code.k)) % 2).any()
            assert code.sha256 == whole.sha256 or not has_checksum


@pytest.mark.parametrize("name", TINY_FILES)
def test_a_cut_file_is_refused_unless_it_is_a_whole_file_too(name):
    data, rng = TINY_FILES[name], np.random.default_rng(list(name.encode()))
    whole = read(Source(name, data))
    # Dense text does not state its size, so one cut at the end of a row leaves the rows above it.
    unsized = name in ("h.txt", "ascii.mat", "packed.txt") or name.endswith("sv")
    for size in rng.integers(len(data) - 4, size=40):
        with suppress(ldpc.CodeError):
            code = read(Source(name, data[:size]))
            if unsized:
                kept = code.parity_check[:, np.argsort(code.source_columns)].toarray()
                assert np.array_equal(kept, lift(BASE, 3).toarray()[: len(kept)])
            else:
                assert code.sha256 == whole.sha256
