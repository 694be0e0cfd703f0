"""columns= and --columns, and the choices that refusals offer."""

import ast
import re

import pytest

import eqgen as eg
from eqgen.cli import build_parser, main
from eqgen.cli.setting import model_and_start
from tests.network_files import SAMPLES, edge_set, reader, warned

PATH = [(1, 2), (2, 3), (3, 4)]


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("7 1 2\n8 2 3\n9 3 4\n", (1, 2)),
        ("7 1 2\n8 2 3\n9 3 4\n", [2, 1]),
        (",7,1,2\n,8,2,3\n,9,3,4\n", (2, 3)),
        ("x,a,b\n7,1,2\n8,2,3\n9,3,4\n", (1, 2)),
        ("A title\nx;first one;b\n7;1;2\n8;2;3\n9;3;4\n", ("first one", "b")),
        ("# Contacts\n# x a b\n7 1 2\n8 2 3\n9 3 4\n", ("a", "b")),
        ("source,target,a,b\nx,y,1,2\nx,y,2,3\nx,y,3,4\n", ("a", "b")),
        ("source,target,a,b\nx,y,1,2\nx,y,2,3\nx,y,3,4\n", (2, 3)),
        ("0,1\n1,2\n2,3\n3,4\n", ("0", "1")),
    ],
)
def test_columns_choose_the_ends(read, content, columns):
    assert edge_set(read(content, columns=columns).edges) == edge_set(PATH)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("7 1 2\n8 2 3\n9 3 4\n", None),
        (",7,1,2\n,8,2,3\n,9,3,4\n", None),
        ("0.5,1,2\n0.7,2,3\n0.1,3,4\n", None),
        ("x 1 2 A B\ny 2 3 B A\nz 3 4 A B\n", None),
        ("1 2\n2 3 0.5\n3 4\n", "differ in their number of columns"),
        ("1 2 3\n2 3 4\n3 4 5\n", "3 weights"),
    ],
)
def test_the_first_choice_that_a_refusal_offers_is_right(read, content, warning):
    with pytest.raises(eg.EqgenError) as refusal:
        read(content)
    python, command = re.search(
        r"columns=(\(.*?\)) \(--columns (.*?)\)", str(refusal.value)
    ).groups()
    assert ast.literal_eval(python) == ast.literal_eval(command)
    with warned(warning):
        assert edge_set(read(content, columns=ast.literal_eval(python)).edges) == edge_set(PATH)


def test_a_first_line_that_could_be_a_header_is_settled_either_way(read):
    content = "person,friend\na,b\nb,c\n"
    with pytest.raises(eg.EqgenError, match=r"columns=\(0, 1\).*columns=\('person', 'friend'\)"):
        read(content)
    assert len(read(content, columns=("person", "friend"))) == 3
    with warned("Line 1, 'person,friend', is read as an edge"):
        assert len(read(content, columns=(0, 1))) == 5


def test_chosen_columns_do_not_hide_zeros(read):
    with warned("Column 0, counted from 0, is ignored, but holds only 1 and 0"):
        read("1 5 6\n0 6 7\n1 7 8\n", columns=(1, 2))
    with warned("2 zeros"):
        assert len(eg.read_network(SAMPLES / "asked-pairs.txt", columns=(0, 1)).edges) == 3


@pytest.mark.parametrize("columns", [1, "ab", (1,), (0, 1, 2), (1, 1), (-1, 0), (0, "b"), (0, 1.0)])
def test_columns_must_be_a_pair(columns):
    with pytest.raises(eg.EqgenError, match="two different positions from 0"):
        eg.read_network(SAMPLES / "contacts.dat", columns=columns)


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("contacts.dat", (1, 5), "nothing in column 5. .* 0 to 4"),
        ("two-spellings.csv", ("source", "traget"), "Did you mean 'target'"),
        ("three.gexf", (0, 1), "GEXF, which has no columns"),
    ],
)
def test_columns_that_a_file_lacks(name, columns, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.read_network(SAMPLES / name, columns=columns)


@pytest.mark.parametrize("columns", ["1,2", "a, b"])
def test_the_option(tmp_path, columns):
    (path := tmp_path / "ties.csv").write_text("x,a,b\n7,1,2\n8,2,3\n9,3,4\n")
    args = build_parser().parse_args(["solve", "sis", "--network", str(path), "--columns", columns])
    assert model_and_start(args)[1].network.nodes == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--columns", "1,2"], "--columns goes with --network FILE"),
        (["--network", str(SAMPLES / "contacts.dat"), "--columns", "1"], "Write --columns 1,2"),
    ],
)
def test_the_option_misused(capsys, more, message):
    assert main(["simulate", "sis", *more]) == 2
    assert message in capsys.readouterr().err
