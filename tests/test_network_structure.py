"""Kinds, weights, directions and groups from files, and on the command line."""

import json

import networkx as nx
import pandas as pd
import pytest

import eqgen as eg
from eqgen.cli import build_parser, main
from eqgen.cli.setting import model_and_start
from eqgen.declare.model import checked_start
from eqgen.models import sir
from tests.network_files import SAMPLES, reader, warned

LAYERS = [(1, 2, "1"), (1, 2, "2"), (2, 3, "1"), (3, 4, "2")]


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "message"),
    [
        ("four.graph", 4, 4, None),
        ("counts-on-top.txt", 4, 3, "line 2, '4 3', is taken for the numbers"),
        ("named-layers.csv", 4, 3, r"pass kind=2 \(--edge-kind 2\)"),
        ("layer-first.edges", 3, 2, r"pass columns=\(1, 2\), kind=0"),
        ("node-layer.edges", 3, 2, r"pass columns=\(0, 2\), kind=1"),
        ("durations.csv", 3, 3, "pass weight='duration'"),
        ("node-table.csv", 6, 4, "No name is in both of its columns.*groups="),
        ("daily-cases.csv", 8, 4, "eg.fit"),
    ],
)
def test_without_options_a_warning_offers_them(name, nodes, edges, message):
    with warned(message):
        graph = eg.read_network(SAMPLES / name)
    assert (type(graph), len(graph), len(graph.edges)) == (nx.Graph, nodes, edges)


def test_kinds_and_weights_from_columns():
    named = eg.read_network(SAMPLES / "named-layers.csv", kind=2)
    assert sorted(kind for *_, kind in named.edges(data="kind")) == ["home", "home", "work", "work"]
    first = eg.read_network(SAMPLES / "layer-first.edges", (1, 2), kind=0, weight=3)
    assert sorted(first.edges(data="kind")) == LAYERS
    assert [weight for *_, weight in first.edges(data="weight")] == [1, 1, 1, 2]
    paired = eg.read_network(SAMPLES / "node-layer.edges", (0, 2), kind=1, weight=4)
    assert sorted(paired.edges(data="kind")) == [(1, 2, "1"), (1, 3, "2"), (2, 3, "1"), (3, 4, "2")]
    timed = eg.read_network(SAMPLES / "durations.csv", weight="duration")
    assert timed.edges["Bo", "Cy"] == {"weight": 3400}


ARCS = nx.DiGraph([(1, 2, {"weight": 0.5}), (2, 1, {"weight": 3}), (2, 3, {"weight": 2})])


@pytest.mark.parametrize(
    "content",
    [
        "1 2 0.5\n2 1 3\n2 3 2\n",
        "% asym positive\n1 2 0.5\n2 1 3\n2 3 2\n",
        "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 0.5\n2 1 3\n2 3 2\n",
        ",1,2,3\n1,0,0.5,0\n2,3,0,2\n3,0,0,0\n",
        "*Vertices 3\n*Arcs\n1 2 0.5\n2 1 3\n2 3 2\n",
        *(
            "\n".join(write(ARCS))
            for write in (nx.generate_graphml, nx.generate_gexf, nx.generate_gml)
        ),
    ],
    ids=["list", "konect", "market", "matrix", "pajek", "graphml", "gexf", "gml"],
)
def test_every_format_keeps_directions_and_weights(tmp_path, content):
    graph = reader(tmp_path)(content, weight=True, directed=True)
    assert sorted(graph.edges(data="weight")) == sorted(ARCS.edges(data="weight"))


def test_metis_with_weights_and_an_isolated_node(tmp_path):
    graph = reader(tmp_path)("% a comment\n4 2 1\n2 7\n1 7 4 5\n\n2 5\n", weight=True)
    assert (len(graph), sorted(graph.edges(data="weight"))) == (4, [(1, 2, 7), (2, 4, 5)])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,-1\nb,c,2\n", {"weight": 2}, "line 1.*weight '-1'"),
        ("a,b,home\nb,c,\nc,d,work\n", {"kind": 2}, "line 2.*kind is missing"),
        ("source,target,time\na,b,1\n", {"weight": "tine"}, "column 'tine'"),
        ((SAMPLES / "contact-matrix.csv").read_text(), {}, "contact matrix.*eg.Mixing"),
    ],
)
def test_what_cannot_be_kept_is_named(tmp_path, content, options, message):
    with pytest.raises(eg.EqgenError, match=message):
        reader(tmp_path)(content, **options)


def test_a_contact_matrix_from_a_file(tmp_path):
    with warned("not reciprocal"):
        mixing = eg.Mixing(SAMPLES / "contact-matrix.csv", dict.fromkeys("abc", 1))
    assert mixing.contacts[0] == pytest.approx([6.2, 1.2, 0.55])
    (labelled := tmp_path / "contacts.csv").write_text(";old;young\nold;4;1\nyoung;3;8\n")
    (sizes := tmp_path / "sizes.csv").write_text("age,people\nyoung,100\nold,300\n")
    assert eg.Mixing(labelled, sizes) == eg.Mixing([[8, 3], [1, 4]], {"young": 1, "old": 3})


def saved(folder, content):
    (path := folder / "table.csv").write_text(content)
    return path


@pytest.mark.parametrize(
    "content", ["8,5;3,0\n1,0;4,5\n", "8,5 3,0\n1,0 4,5\n", ",Old,Young\nOld,4.5,1\nYoung,3,8.5\n"]
)
def test_a_contact_matrix_as_people_write_it(tmp_path, content):
    mixing = eg.Mixing(saved(tmp_path, content), {"young": 1, "old": 3})
    assert mixing.contacts == ((8.5, 3), (1, 4.5))


@pytest.mark.parametrize(
    ("content", "message"), [("NA,3\n1,4\n", "line 1: 'NA'"), ("young\nold\n", "one column")]
)
def test_a_faulty_contact_matrix_is_refused(tmp_path, content, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.Mixing(saved(tmp_path, content), {"young": 1, "old": 3})


@pytest.mark.parametrize(
    "content",
    [
        "Census\nage,people\nyoung,100\nold,300\nTotal,400\n",
        "age,2020\nyoung,100\nold,300\n",
        "young;1,125\nold;3,3750\n",
        "young\t0,25\nold\t0,75\n",
        "young,1.125\nold,3.375\n",
    ],
)
def test_sizes_as_people_write_them(tmp_path, content):
    assert eg.Mixing([[8, 3], [1, 4]], saved(tmp_path, content)).shares == (0.25, 0.75)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('young,950\nold,"2,850"\n', "line 2: the mark in 2,850"),
        ("young;950\nold;2.850\n", "line 2: the mark in 2.850"),
        ("young,950\nold,2,850\n", "line 2: a comma splits 2,850"),
        ("age,people\nyoung,\nold,300\n", "line 2: give each group"),
        ("young,NA\nold,300\n", "line 1: give each group"),
        ("young;1 000\nold;300\n", "line 1: give each group"),
        ("100,young\n300,old\n", "no sizes in its second column"),
    ],
)
def test_doubtful_sizes_are_refused(tmp_path, content, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.Start(eg.Poisson(4), {"I": 0.1}, groups=saved(tmp_path, content))


def test_a_note_above_a_node_table_does_not_hide_its_header(tmp_path):
    table = saved(tmp_path, "Exported,Monday\nid,job,group\n0,clerk,x\n1,nurse,y\n")
    start = eg.Start(nx.path_graph(2), {"I": 0.1}, rest="S", groups=table)
    assert checked_start(sir.grouped(["x", "y"]), start).network.groups.tolist() == [0, 1]


def test_groups_from_a_table():
    graph, table = nx.path_graph(["U4", "U3", "U2", "U1"]), SAMPLES / "node-table.csv"
    frame = pd.read_csv(table, names=["node", "team", "job"])
    model = sir.grouped(["Clerk", "Nurse"])
    for groups in ((table, 2), (frame, "job"), frame.set_index("node")["job"]):
        start = checked_start(model, eg.Start(graph, {"I": 0.1}, rest="S", groups=groups))
        assert start.network.groups.tolist() == [0, 1, 1, 0]


def test_a_model_takes_the_kinds_and_groups_of_the_commands_network(tmp_path):
    (teams := tmp_path / "teams.csv").write_text("name,team\nAnn,x\nBo,y\nCy,y\nDi,x\n")
    words = ["--network", str(SAMPLES / "named-layers.csv"), "--edge-kind", "2"]
    words += ["--groups", str(teams), "--init", "I[x]=0.5"]
    model, start = model_and_start(build_parser().parse_args(["solve", "sis", *words]))
    assert (model.edges, model.groups) == (["home", "work"], ("x", "y"))
    assert start.shares == {"I": {"x": 0.5}}


def test_a_contact_matrix_on_the_command_line(tmp_path, capsys):
    (contacts := tmp_path / "contacts.csv").write_text("8,3\n1,4\n")
    words = ["--network", f"mixing:{contacts}", "--sizes", "young=1,old=3", "--init", "I=0.01"]
    assert main(["solve", "sir", "--closure", "pa", "--set", "beta=0.25", *words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["final"]["R[old]"] == pytest.approx(
        0.366755, abs=1e-4
    )
