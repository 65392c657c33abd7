"""Says what a file seems to be when it is no code file."""

import re

from ldpc.formats.matrix import SHIFTS_ADVICE
from ldpc.formats.source import Source

_SIGNATURES = (
    (rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "a compressed file; unpack it first"),
    (
        rb"PK\x03\x04.{0,4000}(?:xl/|docProps|opendocument\.spreadsheet)|\xd0\xcf\x11\xe0",
        "a spreadsheet; save it as CSV",
    ),
    (rb"PK\x03\x04|.{257}ustar", "an archive; unpack it first"),
    (rb"\x89HDF", "an HDF5 file; in MATLAB or Octave, write it with save('-v7', 'h.mat', 'H')"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened because it can run code"),
    (rb"Octave-1-[LB]", "in Octave's binary format; write it with save('-v7', 'h.mat', 'H')"),
    (rb"\x80G\0\0", "a generator matrix from Neal's make-gen; give the .pchk file that it was made from"),
    (rb"%PDF", "a PDF document"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8", "an image"),
    (rb"RIFF|RF64", "a WAV recording"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file itself with `git lfs pull`"),
    (rb'\s*\{\s*"', "JSON of another kind"),
    (rb"\s*<(?:!(?i:doctype)|(?i:html)|\?xml)", "a web page; download the raw file"),
)


def describe_foreign(source: Source) -> str:
    """Words to follow the file's name."""
    for signature, what in _SIGNATURES:
        if re.match(signature, source.data[:8192], re.DOTALL):
            return f"seems to be {what}"
    if re.search(r"^(?:[-+.0-9eE]*+[ \t,;]++){2,}+[-+.0-9eE]*+$", source.head[:65536], re.MULTILINE):
        return f"seems to be a table of numbers other than 0 and 1. {SHIFTS_ADVICE}"
    if source.head:
        return f"seems to be other text, starting {source.head.splitlines()[0]!r:.50}"
    return "seems to be binary data, such as samples" if source.data[:8192].strip() else "is empty"
