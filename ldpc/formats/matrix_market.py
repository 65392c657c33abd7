"""NIST's Matrix Market format, as coordinates or as a dense array."""

import io
import re

from ldpc.code import Code
from ldpc.formats.matrix import code_from_matrix
from ldpc.formats.source import Format, Source, check_size, damage_reported
from ldpc.graph import CodeError

_BANNER = re.compile(
    r"%%?MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(real|double|(?:unsigned-)?integer|pattern)[ \t]+"
    r"(general|symmetric)\b",
    re.IGNORECASE,
)
_INDEX, _REAL = r"[0-9]{1,18}", r"-?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"


def _read(source: Source) -> Code:
    from scipy.io import mmread

    name = source.name
    if not (banner := _BANNER.search(source.text)):
        raise CodeError(
            f"{name} must start as in '%%MatrixMarket matrix coordinate integer general', with real, integer or "
            f"pattern entries, not {source.head.splitlines()[0]!r:.80}"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    text = re.sub(r"[%#].*", "", source.text)
    sparse = layout == "coordinate"
    sizes = re.match(r"\s*+" + r"[ \t]+".join([f"({_INDEX})"] * (2 + sparse)) + r"[ \t]*\n", text)
    if not sizes:
        raise CodeError(f"{name} lacks the line of its {'rows, columns and entries' if sparse else 'rows and columns'}")
    m, n, *stated = map(int, sizes.groups())
    check_size(name, m, n, *stated)
    if not m or not n or (symmetry == "symmetric" and m != n):
        raise CodeError(f"{name} states a {symmetry} matrix of {m} by {n}, which cannot be a code's")

    # SciPy passes over whatever follows a number, so that it would read 0,5 as 0.
    cells = [_INDEX] * (2 * sparse) + [_REAL] * (field != "pattern")
    entry = r"[ \t]++".join(cells)
    if stray := re.compile(rf"^(?![ \t]*+(?:{entry}[ \t]*+)?$).+", re.MULTILINE).search(text, sizes.end()):
        line = text.count("\n", 0, stray.start()) + 1
        raise CodeError(f"{name}, line {line}: {stray[0]!r:.40} is no entry of a {field} {layout} matrix")
    body = re.sub(r"\n\s+", "\n", text[sizes.end() :].strip()) + "\n"
    listed, due = body.count("\n"), stated[0] if sparse else m * n if symmetry == "general" else n * (n + 1) // 2
    if listed != due:
        raise CodeError(f"{name} is cut short or miscounted: it lists {listed} entries where it states {due}")

    field = field if field == "pattern" else "real"
    tidy = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{' '.join(sizes.groups())}\n{body}"
    with damage_reported(name, "Matrix Market file"):
        matrix = mmread(io.BytesIO(tidy.encode()))
    return code_from_matrix(name, matrix)


FORMAT = Format(".mtx", lambda source: source.head[:20].lower().lstrip("%").startswith("matrixmarket"), _read)
