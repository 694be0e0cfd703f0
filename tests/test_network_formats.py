"""The formats of public collections, and the ways in which each can be misread."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import eqgen as eg
from tests.network_files import SAMPLES, edge_set, reader, warned

PATH = [(1, 2), (2, 3), (3, 4)]
KITE = np.array([[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]])
KITE_EDGES = [(0, 1), (0, 2), (1, 2), (2, 3)]
NAMES = ["Ann Lee", "Bo", "Cy", "Di"]


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def assert_graph(graph, nodes, edges):
    assert (len(graph), edge_set(graph.edges)) == (nodes, edge_set(edges))


RIGHT = {
    "out.clubs": (5, [(1, 4), (2, 4), (2, 5), (3, 5)], None),
    "asked-pairs.txt": (4, PATH, "2 zeros. A weight of 0 is read as no tie"),
    "contacts.dat": (
        4,
        [(11, 12), (12, 13), (13, 14), (11, 13)],
        r"d: 2 repeated edges\. .*contact",
    ),
    "nested.graphml": (5, ["ab", "bc", "cd", "de"], None),
    "path.mtx": (5, PATH, None),
    "three.gexf": (3, [("Ann", "Bo"), ("Bo", "Cy")], None),
    "four.net": (4, [("Ann Lee", "Bo"), ("Bo", "Cy")], None),
    "matrix.csv": (4, KITE_EDGES, None),
    "two-spellings.csv": (
        5,
        [("Ann", "Bo"), ("Bo", "Cy"), ("Cy", "ANN"), ("Cy", "Di")],
        "'Ann' and 'ANN'",
    ),
    "pandas-unnamed.csv": (5, [(0, 1), (5, 6), (6, 7), (7, 5)], "header .* start it with #"),
}


@pytest.mark.parametrize("name", RIGHT)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_samples_whatever_their_name_and_encoding(read, name, encoding):
    nodes, edges, warning = RIGHT[name]
    text = (SAMPLES / name).read_text(encoding="utf-8").replace("\n", "\r\n")
    with warned(warning):
        assert_graph(read(text.encode(encoding)), nodes, edges)


@pytest.mark.parametrize("name", RIGHT)
def test_a_start_from_a_path_is_the_start_from_its_graph(name):
    with warned(RIGHT[name][2]):
        direct, graph = eg.Start(SAMPLES / name).network, eg.read_network(SAMPLES / name)
    assert direct.nodes == tuple(graph)
    assert [(direct.nodes[a], direct.nodes[b]) for a, b in direct.edges] == list(graph.edges)
    assert repr(direct) == repr(eg.Start(graph).network)


def test_nodes_and_edges_keep_networkx_s_order(read):
    pairs = np.random.default_rng(1).integers(30, size=(200, 2)).tolist()
    expected = nx.Graph(pairs)
    with warned("repeated edges"):
        graph = read("".join(f"{a} {b}\n" for a, b in pairs))
    assert list(graph) == list(expected)
    assert list(graph.edges) == [(a, b) for a, b in expected.edges if a != b]
    rebuilt = nx.Graph()
    rebuilt.add_nodes_from(graph)
    rebuilt.add_edges_from(graph.edges)
    assert [list(graph[node]) for node in graph] == [list(rebuilt[node]) for node in graph]
    nx.set_edge_attributes(graph, {edge: i for i, edge in enumerate(graph.edges)}, "number")
    assert [graph[b][a]["number"] for a, b in graph.edges] == list(range(len(graph.edges)))


MARKET = "%%MatrixMarket matrix "
CLUBS = [(1, 4), (2, 4), (2, 5), (3, 5)]
CASES = {
    "konect sym": ("% sym unweighted\n% 3 4 4\n1 2\n2 3\n3 4\n", 4, PATH, None),
    "konect lone nodes": ("% sym unweighted\n% 3 6 6\n1 2\n2 3\n3 4\n", 6, PATH, None),
    "konect cut short": ("% sym unweighted\n% 9 4 4\n1 2\n2 3\n3 4\n", 4, PATH, "declares 9"),
    "konect asym": ("% asym unweighted\n1 2\n2 3\n3 4\n", 4, PATH, "3 directions"),
    "konect times": ("% sym positive\n1 2 5 0\n2 3 1 1\n3 4 1 5\n", 4, PATH, r": 3 weights\. To"),
    "konect signs": ("% sym signed\n1 2 -1\n2 3 1\n3 4 1\n1 4 0\n", 4, PATH, "1 zero.*negative"),
    "konect ratings": ("% sym weighted\n1 2 0\n2 3 1\n3 4 2\n", 4, PATH, "Kept as ties: 1 pair"),
    "bip without sizes": ("% bip\n1 1\n2 1\n2 2\n3 2\n", 5, CLUBS, None),
    "bip with times": ("% bip positive\n1 1 2 9\n2 1 1 9\n2 2 1 9\n3 2 2 9\n", 5, CLUBS, "4 weig"),
    "bip from 0": ("% bip\n0 0\n1 0\n1 1\n", 4, [(0, 2), (1, 2), (1, 3)], None),
    "bip lone nodes": ("% bip unweighted\n% 2 3 4\n1 1\n2 1\n", 7, CLUBS[:2], None),
    "bip already apart": ("% bip unweighted\n% 4 3 2\n1 4\n2 4\n2 5\n3 5\n", 5, CLUBS, None),
    "bip names": ("% bip\nfrom,to\na,a\nb,a\n", 3, [(n, "a (second side)") for n in "ab"], None),
    "two kinds unmarked": ("user,item\n1,2\n2,3\n3,4\n", 4, PATH, "'% bip'"),
    "two kinds in a comment": ("# A bipartite graph\n1 2\n2 3\n3 4\n", 4, PATH, "'% bip'"),
    "zero keeps its nodes": ("1 2 .5\n2 3 2\n3 4 7\n4 5 0.0\n", 5, PATH, "1 zero"),
    "zero and a tie": ("1 2 1\n2 1 0\n2 3 1\n3 4 1\n", 4, PATH, "3 weights, 1 zero"),
    "zero headed": ("tie,from,to\n1,1,2\n1,2,3\n1,3,4\n0,1,4\n", 4, PATH, "1 zero"),
    "zero as no": ("1,2,yes\n2,3,TRUE\n3,4,yes\n1,4,no\n", 4, PATH, "1 zero"),
    "zero from pandas": (",0,1,2\n0,1,2,1\n1,2,3,1\n2,3,4,1\n3,1,4,0\n", 4, PATH, "1 zero"),
    "zero from networkx": ("1 2 {}\n2 3 {}\n3 4 {}\n1 4 {'weight': 0}\n", 4, PATH, "1 zero"),
    "zero of unknown sense": ("from,to,met\n1,2,1\n2,3,0\n3,4,1\n", 4, PATH, "'met' is ignored"),
    "zero as a time": ("1 2 0\n2 3 20\n3 4 40\n", 4, PATH, "Kept as ties: 1 pair"),
    "zero as a headed time": ("from,to,time\n1,2,1\n2,3,0\n3,4,1\n", 4, PATH, None),
    "contacts by ticks": ("20 1 2\n60 2 3\n80 3 4\n", 4, PATH, "contact list"),
    "contacts by heading": ("t,i,j\n1,1,2\n2,2,3\n3,3,4\n", 4, PATH, "contact list"),
    "contacts by dates": ("2020-01-02,a,b\n2020-01-01,b,c\n", 3, ["ab", "bc"], "contact list"),
    "contacts in group 0": ("7 1 2 0 0\n8 2 3 0 1\n9 3 4 1 0\n", 4, PATH, "check. It is taken"),
    "wide and narrow": (
        "from,to\nAB,c\nc,ＡＢ\n",
        3,
        [("AB", "c"), ("c", "ＡＢ")],
        "'AB' and 'ＡＢ'",
    ),
    "full stop": ("from,to\nJr,c\nc,Jr.\n", 3, [("Jr", "c"), ("c", "Jr.")], "'Jr' and 'Jr.'"),
    "market one %": (
        MARKET[1:] + "coordinate pattern symmetric\n5 5 3\n2 1\n3 2\n4 3",
        5,
        PATH,
        None,
    ),
    "market zeros": (
        MARKET + "coordinate real symmetric\n% c\n4 4 5\n2 1 1\n3 2 1\n4 3 1\n4 1 0\n1 1 1\n",
        4,
        PATH,
        "1 loop, 1 zero",
    ),
    "market directed": (
        MARKET + "coordinate integer general\n4 4 3\n1 2 0.5\n2 3 +2\n3 4 1e+2\n",
        4,
        PATH,
        "3 weights, 3 directions",
    ),
    "market rectangle": (
        MARKET + "coordinate pattern general\n3 2 4\n1 1\n2 1\n2 2\n3 2\n",
        5,
        CLUBS,
        None,
    ),
    "market dense rectangle": (
        MARKET + "array real general\n3 2\n1\n1\n0\n0\n1\n1\n",
        5,
        CLUBS,
        None,
    ),
    "market complex": (
        MARKET + "coordinate complex hermitian\n4 4 3\n2 1 0 2\n3 2 1 0\n4 3 1 1\n",
        4,
        PATH,
        "3 weights",
    ),
    "pajek unlabelled": ("*vertices 5\n*edges\n1 2\n2 3\n3 4\n", 5, PATH, None),
    "pajek arcs and edges": (
        "% c\n*Network x\n*Vertices 4\n*Arcs\n1 2 1\n1 4 0\n*Edges\n2 3\n3 4 c Blue\n",
        4,
        PATH,
        "1 weight, 2 directions, 1 zero",
    ),
    "pajek lists": ("*Vertices 4\n*Edgeslist\n2 1 3\n*Arcslist\n3 4\n1\n", 4, PATH, "1 direction"),
    "pajek matrix": ("*Vertices 4\n*Matrix\n0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", 4, PATH, None),
    "pajek two-mode": ("*Vertices 5 3\n*Edges\n1 4\n2 4\n2 5\n3 5\n", 5, CLUBS, None),
    "pajek two-mode matrix": ("*Vertices 5 3\n*Matrix\n1 0\n1 1\n0 1\n", 5, CLUBS, None),
    "pajek equal labels": ('*Vertices 4\n1 "a"\n2 "a"\n*Edges\n1 2\n2 3\n3 4\n', 4, PATH, None),
    "pajek project": (
        "*Network n\n*Vertices 4\n*Edges\n1 2\n2 3\n3 4\n*Partition p\n*Vertices 4\n1\n1\n2\n2\n",
        4,
        PATH,
        None,
    ),
    "matrix directed": ("0 1 0\n0 0 1\n0 0 0\n", 3, [(0, 1), (1, 2)], "2 directions"),
    "matrix weighted": ("0;0,5;0\n0,5;0;2\n0;2;0\n", 3, [(0, 1), (1, 2)], r": 2 weights\."),
    "matrix with blanks": ("Ties\nwho,a,b,c\na,-,1,\nb,1,-,1\nc,,1,-\n", 3, ["ab", "bc"], None),
    "matrix in another order": (",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n", 3, ["ab", "bc"], None),
    "matrix from R": ('"X1" "X2" "X3"\n"1" 0 1 0\n"2" 1 0 1\n"3" 0 1 0\n', 3, PATH[:2], None),
    "matrix with a title": ("Ties,,\n,,\n0,1,0\n1,0,1\n0,1,0\n", 3, [(0, 1), (1, 2)], None),
    "matrix of two": (",a,b\na,0,1\nb,1,0\n", 2, ["ab"], None),
    "matrix two-mode": (",x,y,z\na,1,1,0\nb,0,1,0\n", 5, ["ax", "ay", "by"], "two-mode"),
    "matrix two-mode, two wide": (
        ",x,y\na,1,1\nb,0,1\nc,1,0\n",
        5,
        ["ax", "ay", "by", "cx"],
        "two-m",
    ),
    "matrix two-mode square": (
        ",x,y,z\na,1,1,0\nb,0,1,0\nc,0,0,0\n",
        6,
        ["ax", "ay", "by"],
        "two-m",
    ),
    "matrix two-mode unlabelled": (
        "1 0 0 1\n0 1 0 0\n0 0 0 0\n",
        7,
        [(0, 3), (0, 6), (1, 4)],
        "two-m",
    ),
    "three weighted edges": ("1 2 5\n2 3 7\n3 4 9\n", 4, PATH, "3 weights"),
}


@pytest.mark.parametrize("case", CASES)
def test_relatives(read, case):
    content, nodes, edges, warning = CASES[case]
    with warned(warning):
        assert_graph(read(content), nodes, edges)


@pytest.mark.parametrize("case", ["bip without sizes", "market rectangle", "pajek two-mode"])
def test_the_two_sides_are_marked(read, case):
    assert dict(read(CASES[case][0]).nodes(data="bipartite")) == {1: 0, 2: 0, 3: 0, 4: 1, 5: 1}


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("names", [NAMES, [0, 1, 2, 3], [7, 5, 30, 4]])
def test_matrices_from_pandas(read, index, header, names):
    graph = read(pd.DataFrame(KITE, names, names).to_csv(index=index, header=header))
    names = names if index or header else range(4)
    assert_graph(graph, 4, [(names[a], names[b]) for a, b in KITE_EDGES])


@pytest.mark.parametrize("make", [np.array, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_from_scipy(tmp_path, make, symmetry):
    io.mmwrite(tmp_path / "m.mtx", make(KITE), symmetry=symmetry)
    assert_graph(eg.read_network(tmp_path / "m.mtx"), 4, np.add(KITE_EDGES, 1).tolist())


@pytest.mark.parametrize(("write", "warning"), [(nx.write_gexf, None), (nx.write_pajek, "weights")])
def test_gexf_and_pajek_from_networkx_keep_states(tmp_path, write, warning):
    graph = nx.Graph([NAMES[:2], NAMES[1:3]])
    graph.add_node("Di")
    nx.set_node_attributes(graph, dict(zip(NAMES, "ISSS", strict=True)), "health")
    write(graph, tmp_path / "network")
    with warned(warning):
        start = eg.Start(tmp_path / "network", states="health")
    assert repr(start) == repr(eg.Start(graph, states="health"))
    assert start.network.nodes == tuple(NAMES)


def graphml(body, keys=""):
    return f'<graphml>{keys}<graph edgedefault="undirected">{body}</graph></graphml>'


AB = '<node id="a"/><node id="b"/><edge source="a" target="b"/>'


@pytest.mark.parametrize("kind", ["folder", "group"])
def test_a_yed_folder_keeps_its_contents_and_is_a_node_only_if_tied(read, kind):
    folder = f'<node id="f" yfiles.foldertype="{kind}"><graph>{AB}</graph></node>'
    assert_graph(read(graphml(folder)), 2, ["ab"])
    assert_graph(read(graphml(folder + '<edge source="f" target="a"/>')), 3, ["ab", "af"])


@pytest.mark.parametrize("scope", ['for="all"', ""])
def test_a_graphml_default_for_all(read, scope):
    key = f'<key id="k" {scope} attr.name="health"><default>S</default></key>'
    graph = read(graphml(AB + '<node id="c"><data key="k">I</data></node>', key))
    assert dict(graph.nodes(data="health")) == {"a": "S", "b": "S", "c": "I"}


def test_graphml_with_a_zero_and_one_directed_edge(read):
    key = '<key id="w" for="edge" attr.name="weight" attr.type="double"/>'
    zero = '<node id="c"/><edge source="a" target="c"><data key="w">0</data></edge>'
    with warned("1 direction, 1 zero"):
        graph = read(graphml(AB + zero + '<edge source="b" target="c" directed="true"/>', key))
    assert_graph(graph, 3, ["ab", "bc"])


def test_gexf_with_groups_times_defaults_and_a_later_version(read):
    text = """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph mode="dynamic">
        <attributes class="node" mode="dynamic">
        <attribute id="0" title="health" type="string"><default>S</default></attribute>
        <attribute id="1" title="age" type="short"/></attributes>
        <nodes><node id="group"><nodes><node id="a" start="1"/><node id="b"/></nodes></node>
        <node id="c"><attvalues><attvalue for="0" value="I"/></attvalues></node></nodes>
        <edges><edge source="a" target="b" type="directed"><spells><spell end="2"/></spells></edge>
        <edge source="b" target="c" weight="0"/></edges></graph></gexf>"""
    with warned("1 direction, 1 zero.* times are ignored"):
        graph = read(text)
    assert_graph(graph, 3, ["ab"])
    assert dict(graph.nodes(data="health")) == {"a": "S", "b": "S", "c": "I"}


def test_gml_numbers_as_other_programs_write_them(read):
    nodes = 'node [ id 1 age NaN inf 1 top -Inf p 1e-05 note "# NaN [" ] node [ id 2 age nan ]'
    graph = read(f"graph [ {nodes} edge [ source 1 target 2 ] ]")
    assert all(math.isnan(graph.nodes[node].pop("age")) for node in graph)
    assert graph.nodes[1] == {"inf": 1, "top": -math.inf, "p": 1e-5, "note": "# NaN ["}


@pytest.mark.parametrize("top", ['# a graph [ 5" wide\n', 'Creator "graph [ 2 ]"\n'])
def test_gml_repeats_below_a_mention_of_graph(read, top):
    edges = "edge [ source 1 target 2 ] " * 2 + "edge [ source 1 target 3 value 0 ]"
    with warned("1 repeated edge, 1 zero"):
        graph = read(
            f"{top}graph [ multigraph 0 node [ id 1 ] node [ id 2 ] node [ id 3 ] {edges} ]"
        )
    assert_graph(graph, 3, [(1, 2)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((SAMPLES / "loose-end.graphml").read_bytes(), 'edge 2, <edge source="b">, has no target'),
        (graphml(AB + '<edge source="a" target="B"/>'), "ends at 'B', which is no node"),
        (graphml(AB + '<node id="a"/>'), "two nodes have the id 'a'"),
        (graphml(AB + "<node/>"), "node 3 has no id"),
        (graphml(f'<node id="g"><graph>{AB}<hyperedge/></graph></node>'), "has a hyperedge"),
        ((SAMPLES / "three.gexf").read_text().replace('t="2"', 't="7"'), "GEXF: edge 2.* '7'"),
        (MARKET + "coordinate pattern general\n3 3 2\n1 2\n", "declares 2 entries, but lists 1"),
        (MARKET + "coordinate pattern general\n3 3 1\n0 2\n", "count from 1"),
        (MARKET + "coordinate real general\n3 3 1\n1 2 0,5\n", "'1 2 0,5' is not an entry"),
        (MARKET + "coordinate real general\n3 3 1\n1 2 nan\n", "no number in row 1, column 2"),
        (MARKET + "coordinate real symmetric\n3 2 1\n1 2 1\n", "3 rows and 2 columns"),
        (MARKET + "coordinate real general\n1 2\n", "numbers of rows, columns and entries"),
        ("%%MatrixMarket vector array real general\n1\n1\n", "first line should be like"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3 names the vertex '3'"),
        ("*Vertices 2\n1 a\n1 b\n*Edges\n1 2\n", "line 3 describes the vertex 1 again"),
        ("*Vertices 2\n*Edges\n1 2\n*Vertices 2\n*Edges\n1 2\n", "one network"),
        ("*Vertices 2\n*Matrix\n0 1\n1\n", "3 entries. Give it 2 rows of 2"),
        ("1 2 3\n2 3 4\n3 4 5\n", r"adjacency matrix or a list .* columns=\(0, 1\)"),
        (",a,b,c\na,0,1,1\nb,1,0,NA\nc,1,0,0\n", "no number in row 1, column 2"),
        (",a,b,c\na,0,1,1\nb,1,0,0\nC,1,0,0\n", "'C' on one side only"),
        (",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\nTotal,2,1,1\n", "'Total' on one side only"),
        ("0,1,1,0,a\n1,0,1,0,b\n1,1,0,1,c\n0,0,1,0,d\n", "only nodes would be 0 and 1"),
        ("from,to\nAnn\0,Bo\n", "is not text"),
        ("from,to,weight\n1,2,0\n", "no edges .* weight of 0"),
    ],
)
def test_damage_is_named(read, content, message):
    with pytest.raises(eg.EqgenError, match=message):
        read(content)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "make", [np.array, np.matrix, lambda a: a > 0, sparse.csr_array, sparse.lil_matrix]
)
def test_a_start_from_a_matrix(make):
    states = dict(enumerate("ISSS"))
    expected = eg.Start(nx.Graph(KITE_EDGES), states=states)
    assert repr(eg.Start(make(KITE), states=states)) == repr(expected)


def test_a_sparse_matrix_s_stored_zeros_are_no_ties_and_are_left_in_it():
    matrix = sparse.coo_array(([2, 0, 1, -1], ([0, 1, 0, 0], [1, 2, 2, 2])), shape=(3, 3))
    with warned(r"Dropped: 1 weight, 1 direction\.$"):
        assert eg.Start(matrix).network.edges.tolist() == [[0, 1]]
    assert matrix.nnz == 4


def test_a_networkx_graph_keeps_its_edges_of_weight_zero():
    with warned("Kept as ties: 1 pair with a value of 0"):
        assert len(eg.Start(nx.Graph([(0, 1, {"weight": 0})])).network.edges) == 1


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.array(KITE_EDGES), "is square. For a list of edges"),
        (np.ones(3), "is square"),
        (KITE.astype(str), "real numbers"),
        (np.where(KITE, np.nan, 0), "no number in row 0, column 1"),
        (np.eye(3), "no edges"),
    ],
)
def test_a_bad_matrix_is_explained(matrix, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.Start(matrix)


@pytest.mark.parametrize("size", [4, 13])
def test_a_matrix_from_pandas_with_numbers_only_above_it(tmp_path, size):
    ring = nx.cycle_graph(size)
    nx.to_pandas_adjacency(ring, dtype=int).to_csv(tmp_path / "ring.csv", index=False)
    assert nx.utils.edges_equal(eg.read_network(tmp_path / "ring.csv").edges, ring.edges)


def test_saved_arrays_are_sent_to_their_own_loader(tmp_path):
    np.savez(tmp_path / "ring.npz", np.eye(3))
    with pytest.raises(eg.EqgenError, match="load_npz"):
        eg.read_network(tmp_path / "ring.npz")
