"""Network files as people save them."""

import gzip

import networkx as nx
import pytest

import eqgen as eg
from tests.network_files import edge_set, reader

EDGES = [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (2, 6), (5, 6), (3, 7)]
NAMES = dict(enumerate(["Ann Lee", "Bo", "Zoë", "Di", "Ed O'Neil", "Flo", "Gus"], 1))


def lines(form, names=None):
    name = names.get if names else str
    return "".join(form.format(a=name(a), b=name(b), i=i) + "\n" for i, (a, b) in enumerate(EDGES))


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


CLEAN = lines("{a},{b}")
NUMBERED = {
    "commas": CLEAN,
    "spaces": lines("  {a}   {b} "),
    "tabs": lines("{a}\t{b}"),
    "tabs and spaces": lines("{a}\t{b}").replace("\t", " ", 3),
    "semicolons": lines("{a};{b}"),
    "comma and space": lines("{a}, {b}"),
    "comma and tab": lines("{a},\t{b}"),
    "quoted": lines('"{a}","{b}"'),
    "trailing separator": lines("{a},{b},"),
    "empty margin": lines(",{a},{b}"),
    "header": "Source,Target\n" + CLEAN,
    "unknown header": "who,whom\n" + CLEAN,
    "title": "Friends in class 3, 2020\n\nfrom,to\n" + CLEAN,
    "joined files": "from,to\n" + CLEAN.replace("3,4\n", "3,4\nfrom,to\n"),
    "comments": "# a, b\n% c\n" + CLEAN.replace("3,4\n", "3,4 # bridge\n// d\n"),
    "empty rows": "\n" + CLEAN.replace("3,4\n", "3,4\n\n,\n  \n"),
    "excel hint": "sep=;\n" + lines("{a};{b}"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "ends not first": "id,kind,target_id,source_id\n" + lines("{i},x,{b},{a}"),
    "pandas": ",0,1\n" + lines("{i},{a},{b}"),
    "numpy": lines("{a}.000000000000000000e+00 {b}.000000000000000000e+00"),
    "one column of floats": lines("{a},{b}.0"),
    "networkx": lines("{a} {b} {{}}"),
}


@pytest.mark.parametrize("form", NUMBERED)
def test_numbered_nodes(read, form):
    graph = read(NUMBERED[form])
    assert type(graph) is nx.Graph
    assert edge_set(graph.edges) == edge_set(EDGES)


NAMED = {
    "commas": lines("{a},{b}", NAMES),
    "tabs": lines("{a}\t{b}", NAMES),
    "quotes and spaces": lines('"{a}" "{b}"', NAMES),
    "header": "node 1;node 2;note\n" + lines("{a};{b};met, once", NAMES),
    "header over numbers": "person,friend,year\n" + lines("{a},{b},2020", NAMES),
    "two spellings of an accent": lines("{a},{b}", NAMES).replace("ë", "e\u0308", 1),
}


@pytest.mark.parametrize("form", NAMED)
def test_named_nodes(read, form):
    assert edge_set(read(NAMED[form]).edges) == edge_set((NAMES[a], NAMES[b]) for a, b in EDGES)


def test_nodes_named_like_headings_are_nodes(read):
    assert len(read(lines("node{a} node{b}")).edges) == 8


def test_a_code_page_is_read_with_a_note(read):
    with pytest.warns(eg.EqgenWarning, match="line 2, is not UTF-8"):
        assert "Zoë" in read(NAMED["commas"].encode("cp1252"))


@pytest.mark.parametrize(
    "content",
    [
        lines("{a} {b} 0.5"),
        lines("{a} {b} 0,5"),
        lines("{a};{b};0,5"),
        lines("{a},{b},1"),
        lines("{a} {b} {{'weight': 2, 'kind': 'x'}}"),
        "weight,source,target\n" + lines("0.5,{a},{b}"),
    ],
)
def test_weights_are_counted(read, content):
    with pytest.warns(eg.EqgenWarning, match=r"Dropped: 8 weights\."):
        assert edge_set(read(content).edges) == edge_set(EDGES)


def test_loops_and_repeats_are_counted_and_a_loop_keeps_its_node(read):
    with pytest.warns(eg.EqgenWarning, match=r"Dropped: 1 loop, 2 repeated edges\."):
        graph = read(CLEAN + "2,1\n1,2\n9,9\n")
    assert edge_set(graph.edges) == edge_set(EDGES)
    assert graph.degree[9] == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("person,friend\n" + NAMED["commas"], "line 1: .* an edge or a header"),
        ("7,8\n" + CLEAN, "line 1: .* numbers of nodes and edges"),
        (CLEAN + "8\n", "line 9: '8' is not two nodes"),
        (CLEAN + "8;9\n", "line 9: .* same separator"),
        (CLEAN + "NA,3\n", "line 9: an end of the edge is missing"),
        (CLEAN + "#REF!,3\n", "line 9: an end of the edge is missing"),
        (CLEAN + ",3\n", "line 9: an end of the edge is missing"),
        (CLEAN + "Total,8\n", "line 9: 'Total' stands among nodes that are numbers"),
        (CLEAN + "01,7\n", r"line 9: 01 and 1 \(line 1\) could be one node or two"),
        (CLEAN + "1.23457E+11,7\n", "line 9: .* rounded"),
        (CLEAN + '"8,9\n', "line 9: a quotation mark is not closed"),
        ("1,7\nsource,target\n" + CLEAN, "line 1: .* above the header"),
        ("1 2 3\n2 3\n3 4 5 6\n", "line 2: there are 2 columns, but 3 on line 1"),
        (lines("{a} {b}", NAMES), "line 3: there are 2 columns"),
        (lines("10{i} {a} {b}"), r"line 1: .* likely it is columns=\(1, 2\)"),
        (lines("{a} -> {b}"), r"line 1: .* likely it is columns=\(0, 2\)"),
        (lines("0.{i}5,{a},{b}"), "line 1: 0.05 looks like a weight"),
        ("a,b\na,#c\n#c,b\n", "line 3: this could be a comment or an edge"),
        ("", "has no edges"),
        ("source,target\n", "has no edges"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00\xff", "is not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be read"),
        ("<!DOCTYPE html>\n<html><p>Not found", "is a web page"),
        ('{"nodes": [1, 2]}', "looks like JSON"),
        ("<graphml>\n<graph>\n</graphml>", "GraphML: .*line 3"),
        ("<graphml><graph/><graph/></graphml>", "holds 2 graphs"),
        ("graph [\nnode [ id 1 ]\nedge ] ]", "GML: .* on line 3"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(read, content, message):
    with pytest.raises(eg.EqgenError, match=message):
        read(content)


def test_the_fixes_that_the_messages_give_work(read):
    assert len(read("#person,friend\n" + NAMED["commas"]).edges) == 8
    assert len(read("source,target\nperson,friend\n" + NAMED["commas"]).edges) == 9
    assert edge_set(read("t source target\n" + lines("10{i} {a} {b}")).edges) == edge_set(EDGES)
    assert len(read('a,b\na,"#c"\n"#c",b\n').edges) == 3


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(eg.EqgenError, match="absent.csv' cannot be read: No such file"):
        eg.read_network(tmp_path / "absent.csv")


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
def test_graphml_and_gml_keep_lone_nodes_and_attributes(tmp_path, write):
    graph = nx.Graph(EDGES)
    graph.add_node(8)
    nx.set_node_attributes(graph, {n: "I" if n < 3 else "S" for n in graph}, "health")
    write(graph, tmp_path / "network")
    read = eg.read_network(tmp_path / "network")
    assert edge_set(read.edges) == edge_set(EDGES)
    assert dict(read.nodes(data="health")) == dict(graph.nodes(data="health"))
    assert eg.Start(tmp_path / "network", states="health").shares == {"I": 0.25, "S": 0.75}


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
def test_directions_are_counted(tmp_path, write):
    write(nx.MultiDiGraph([(1, 2), (2, 1), (2, 3), (2, 3)]), tmp_path / "network")
    with pytest.warns(eg.EqgenWarning, match="2 repeated edges, 4 directions"):
        assert len(eg.read_network(tmp_path / "network").edges) == 2


def test_gml_with_undeclared_repeats_and_equal_labels(read):
    nodes = 'node [ id 0 label "x" ] node [ id 1 label "x" ]'
    edge = "edge [ source 0 target 1 value 2 ]"
    with pytest.warns(eg.EqgenWarning, match="1 repeated edge, 2 weights"):
        assert list(read(f'Creator "me"\ngraph\n[ {nodes} {edge} {edge} ]').edges) == [(0, 1)]


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-2"])
def test_graphml_defaults_and_declared_encodings(read, encoding):
    text = f"""<?xml version="1.0" encoding="{encoding}"?>
        <graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="k" for="node" attr.name="health" attr.type="string"><default>S</default></key>
        <graph edgedefault="undirected"><node id="Łódź"><data key="k">I</data></node>
        <node id="b"/><edge source="Łódź" target="b"/></graph></graphml>"""
    assert dict(read(text.encode(encoding)).nodes(data="health")) == {"Łódź": "I", "b": "S"}
