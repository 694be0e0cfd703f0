"""Matrix Market files. SciPy reads the entries, once the header is known to fit them."""

import io
import re

import numpy as np

from eqgen.networks.adjacency import matrix_ties
from eqgen.networks.formats.options import Keep
from eqgen.networks.limits import check_node_count
from eqgen.networks.ties import Ties

_BANNER = re.compile(
    r"MatrixMarket\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double|complex)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)",
    re.IGNORECASE,
)
_VALUE = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf)"


def parse_matrix_market(text: str, what: str, keep: Keep) -> Ties:
    keep.only_its_own(what, "Matrix Market")
    banner = _BANNER.search(text)
    if not banner:
        raise ValueError(
            "its first line should be like '%%MatrixMarket matrix coordinate real general'"
        )
    layout, field, symmetry = map(str.lower, banner.groups())
    sparse, mirrored = layout == "coordinate", symmetry != "general"
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] not in "%#"]
    sizes, entries = lines[0].split() if lines else [], lines[1:]
    if len(sizes) != 2 + sparse or not all(map(str.isdecimal, sizes)):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise ValueError(f"the line after the comments should give the numbers of {expected}")
    height, width = map(int, sizes[:2])
    if mirrored and height != width:
        raise ValueError(f"it is called {symmetry}, but has {height} rows and {width} columns")
    check_node_count(max(height, width), len(entries), what)
    triangle = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    declared = int(sizes[2]) if sparse else triangle if mirrored else height * width
    if declared != len(entries):
        raise ValueError(f"it declares {declared} entries, but lists {len(entries)}")
    if not entries:
        raise ValueError("it has no edges")

    # SciPy reads as much of an entry as fits the banner, so that 0.5 or 0,5 could become 0.
    values = 2 if field == "complex" else int(not sparse or len(entries[0].split()) > 2)
    entry = re.compile(r"[ \t]+".join([r"\d{1,18}"] * 2 * sparse + [_VALUE] * values), re.I | re.A)
    for line in entries:
        if not entry.fullmatch(line):
            raise ValueError(f"{line[:80]!r} is not an entry of {2 * sparse + values} numbers")
    field = ("pattern", "real", "complex")[values]
    form = "general" if sparse else symmetry.replace("hermitian", "symmetric")
    lines = [f"%%MatrixMarket matrix {layout} {field} {form}", " ".join(sizes), *entries, ""]
    rows, columns, weights = _entries("\n".join(lines))
    return matrix_ties(
        (height, width), rows, columns, weights, what, first=1, mirrored=mirrored and sparse
    )


def _entries(text: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from scipy.io import mmread
    from scipy.sparse import coo_array

    try:
        matrix = coo_array(mmread(io.BytesIO(re.sub(r"\+(?<=\s\+)", "", text).encode())))
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line (\d+)", lambda line: f"entry {int(line[1]) - 2}", str(error))
        raise ValueError(f"{cause.rstrip('.')}. Rows and columns count from 1") from None
    return matrix.row, matrix.col, abs(matrix.data) if np.iscomplexobj(matrix.data) else matrix.data
