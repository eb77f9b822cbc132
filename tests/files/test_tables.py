import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stopping import InputError
from stopping.files import matrices
from stopping.files.documents import dump_yaml, parse_yaml, read_yaml

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def read_matrix(file):
    return matrices.read_matrix("correlation", file, symmetric=True)[:2]


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@given(
    seed=st.integers(0, 99),
    encoding=st.sampled_from(ENCODINGS),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    header=st.booleans(),
    labels=st.booleans(),
    title=st.booleans(),
)
def test_a_matrix_reads_the_same_however_it_was_saved(
    tmp_path_factory, seed, encoding, marks, newline, header, labels, title
):
    matrix, names = (
        np.random.default_rng(seed).uniform(-1, 1, (3, 3)).round(4),
        ["Société", "B", "C"],
    )
    rows = [
        [name] * labels + [str(x).replace(".", marks[1]) for x in row]
        for name, row in zip(names, matrix, strict=True)
    ]
    rows = [["Corrélations"]] * title + [[""] * labels + names] * header + rows
    file = tmp_path_factory.mktemp("matrix") / "m.csv"
    file.write_bytes(newline.join(marks[0].join(row) for row in rows).encode(encoding))
    found, found_names = read_matrix(file)
    np.testing.assert_array_equal(found, matrix)
    assert found_names == (tuple(names) if header or labels else ())


@pytest.mark.parametrize(
    "text",
    [
        ",0,1\n0,1,0.5\n1,0.5,1",
        "# made by hand, in May\n# A,B\n1,0.5\n0.5,1",
        "100%,50%\n50%,100%",
        '1,"0,5"\n"0,5",1',
        "sep=;\n1;0,5;\n;;\n0,5;1;",
        " 1  0.5\n 0.5  1",
    ],
)
def test_other_spellings_of_one_matrix(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    assert read_matrix(tmp_path / "m.csv")[0].tolist() == [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1,0.5\n0.5,n/a", "line 2, column 2: 'n/a' is not a number"),
        (b"1,0.5\n#N/A,1", "line 2, column 1: '#N/A' is not a number"),
        (b",0.5\n0.4,1", "line 1, column 1: the cell is empty"),
        (b"1,0.5\n0.5,nan", "line 2, column 2"),
        (b"1,0.5\n0.5", "line 2: has 1 cells, not 2"),
        (b"1;1,234\n1,234;1", "decimal or a thousands mark"),
        (b",A,C\nA,1,0.5\nB,0.5,1", "lacks B and has the unknown C"),
        (b"", "holds no rows"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_matrix_names_the_place(tmp_path, content, message):
    (tmp_path / "m.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "m.csv")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_config_in_any_encoding_with_decimal_numbers(tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes(
        "# prix à payer\r\na: [1e6, 010, 2.5e-1, 1:30]\r\n".encode(encoding)
    )
    assert repr(read_yaml(tmp_path / "c.yaml")) == "{'a': [1000000, 10, 0.25, '1:30']}"


@given(
    st.lists(st.floats(allow_nan=False) | st.sampled_from(["1e6", "010", "2027-01-01", "no", ""]))
)
def test_a_stored_config_reads_back(values):
    assert parse_yaml(dump_yaml({"a": values}), "stored") == {"a": values}


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: duplicate key a"),
        ("a:\n\tb: 1", "line 2: indent with spaces"),
        ("[" * 100_000, "nest"),
        (BOMB, "over the limit"),
        ("a: &a [*a]", "contains itself"),
        ("a: !!python/name:os.system", "could not determine a constructor"),
    ],
    ids=range(6),
)
def test_a_bad_config_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "c.yaml")
