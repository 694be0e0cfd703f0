"""Packed network files, and files that ask for too much."""

import bz2
import gzip
import io
import lzma
import re
import subprocess
import sys
import tarfile
import zipfile

import pytest

import eqgen as eg
from tests.network_files import SAMPLES, reader

CLUBS = (SAMPLES / "out.clubs").read_bytes()


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


CLUTTER = dict.fromkeys(["__MACOSX/c/._out.c", "c/.DS_Store", "c/README.c", "c/meta.c"], b"words")
PACKED = {
    "zip": zipped({"out.clubs": CLUBS}),
    "zip with clutter": zipped({"c/": b"", **CLUTTER, "c/out.c": CLUBS}),
    "zip with a description": zipped(
        {"c.txt": "About", "c.net": "*Vertices 5\n*Edgeslist\n1 2 3 4 5"}
    ),
    "gzip in a zip": zipped({"out.gz": gzip.compress(CLUBS)}),
    "xz": lzma.compress(CLUBS),
    "tar.bz2": bz2.compress(tarred({**CLUTTER, "c/out.c": CLUBS})),
}


@pytest.mark.parametrize("form", PACKED)
def test_packed_files(read, form):
    graph = read(PACKED[form])
    assert (len(graph), len(graph.edges)) == (5, 4)


def gml(depth):
    nested = "a [ " * (depth - 1) + "] " * (depth - 1)
    return f"graph [ {nested} node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]"


def graphml(groups=0, declarations="", name="a"):
    opened = "".join(f'<node id="g{i}"><graph>' for i in range(groups))
    inner = f'<node id="{name}"/><node id="b"/><edge source="{name}" target="b"/>'
    body = f"<graphml><graph>{opened}{inner}{'</graph></node>' * groups}</graph></graphml>"
    return f"<!DOCTYPE graphml [{declarations}]>{body}"


def test_what_is_within_the_limits_is_read(read):
    assert len(read(gml(100))) == len(read(graphml(groups=48))) == 2
    assert "Ann & co" in read(graphml(declarations='<!ENTITY n "Ann &amp; co">', name="&n;"))


LAUGHS = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 9}">' for i in range(12))
MARKET = "%%MatrixMarket matrix "
REFUSED = {
    "two files": (zipped({"a.csv": CLUBS, "b.csv": CLUBS}), r"2 files .*\('a.csv', 'b.csv'\)"),
    "empty zip": (zipped({}), "0 files"),
    "spreadsheet": (zipped({"[Content_Types].xml": "", "xl/a.xml": ""}), "Save it as CSV"),
    "cut zip": (PACKED["zip"][:-30], "unpacking it fails"),
    "zip with a gap": (PACKED["zip"][:40] + PACKED["zip"][43:], "unpacking it fails"),
    "unbounded method": (zipped({"a": CLUBS}, zipfile.ZIP_BZIP2), "unpack it yourself"),
    "packed four times": (zipped({"a": zipped({"b": PACKED["gzip in a zip"]})}), "limit of 3"),
    "deep GML": (gml(101), "limit of 100 levels"),
    "deeper GML": (gml(50_000), "limit of 100 levels"),
    "deep GraphML": (graphml(groups=5000), "limit of 100 levels"),
    "deep GEXF": ("<gexf><graph>" + "<nodes><node>" * 5000, "limit of 100 levels"),
    "entities in entities": (graphml(0, LAUGHS, "&e12;"), "XML entities"),
    "a long entity": (graphml(0, f'<!ENTITY e "{"x" * 10**5}">', "&e;" * 10**4), "XML entities"),
    "a long default": (graphml(40, f'<!ATTLIST node x CDATA "{"x" * 10**5}">'), "XML entities"),
    "an entity in a file": (graphml(0, '<!ENTITY e SYSTEM "more.xml">'), "XML entities"),
    "market nodes": (MARKET + f"coordinate pattern general\n{10**30} 2 1\n1 2\n", "limit is 2,000"),
    "market entries": (MARKET + f"coordinate pattern general\n2 2 {10**12}\n1 2\n", "but lists 1"),
    "market array": (MARKET + "array real general\n999999 999999\n1\n", "but lists 1"),
    "pajek nodes": (f"*Vertices {10**10}\n*Edges\n1 2\n", "limit is 2,000,000"),
    "konect nodes": (f"% bip unweighted\n% 1 2 {10**10}\n1 2\n", "limit is 2,000,000"),
    "one long line": ("1 2 " * 300_000, "limit of 1,000,000 characters"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refusals(read, form):
    content, message = REFUSED[form]
    with pytest.raises(eg.EqgenError, match=message):
        read(content)


UNDER_A_CAP = """
import resource, sys
import eqgen as eg, eqgen.networks.files
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 300 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        print(eg.read_network(path))
    except eg.EqgenError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_refusals_under_a_cap_on_memory(tmp_path):
    claims_more = bytearray(PACKED["zip"])
    size = claims_more.index(b"PK\x01\x02") + 24
    claims_more[size : size + 4] = (3 * 10**9).to_bytes(4, "little")
    bomb = gzip.compress(b"1 2\n" * 10**6)  # gzip files may be joined end to end
    cases = [
        (bomb * 2500, "limit of 1 GB"),
        (bytes(claims_more), "limit of 1 GB"),
        (gzip.compress(b"\n" * 10**6) * 51, "limit of 50,000,000 lines"),
        (bomb * 10, "does not fit in the memory"),
        *REFUSED.values(),
    ]
    paths = [tmp_path / str(i) for i in range(len(cases))]
    for path, (content, _) in zip(paths, cases, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    command = [sys.executable, "-c", UNDER_A_CAP, *paths]
    printed = subprocess.check_output(command, text=True, cwd=SAMPLES.parent.parent).splitlines()
    for line, (_, message) in zip(printed, cases, strict=True):
        assert re.search(message, line)
