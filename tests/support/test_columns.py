"""Columns of numbers read alike however they were saved, or are refused with the line at fault."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.support import limits
from nssim.support.errors import InputError
from nssim.support.text.columns import read_columns

VALUES = [[0, -1.5], [0.25, 1200], [1, 0.003]]


def read(folder, content, columns=2):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_columns(path, columns)


@pytest.mark.parametrize(
    "content",
    [
        "0,-1.5\n0.25,1200\n1,3e-3",
        "t, q\r\n0, -1.5\r\n.25, 1200.\r\n+1, 0.003\r\n",
        "Zeit;Durchfluß;;\n0;-1,5;;\n;;;\n0,25;1.200;;\n1;3,0E-03;;\n".encode("cp1252"),
        "t\tq\n0\t\u22121,5\n0,25\t1\u202f200\n1\t0,003\n".encode("utf-16"),
        '\ufeff"t","q"\n"0","-1,5"\n"0,25","1200"\n"1","0,003"\n',
        't,q\n0,-1.5\n0.25,"1,200.0"\n1,0.003\nTotal,1198.503\n',
        "sep=:\nt:q\n0:-1.5\n0.25:1200\n1:0.003\n",
        "Logger 7\n2024-01-05 10:00\nRate,100\n\nt,q\ns,m2/s\n0,-1.5\n0.25,1200\n1,0.003\n",
        "# 1 2\n0 -1.5 # start\n% a remark\n0.25\t 1200\n1 0.003\n",
        " 0.000D+00-1.500D+00\n 2.500D-01 1.200D+03\n 1.000D+00 0.300-002\n",
        "t,q,note\n0,-1.5,start\n0.25,1200,\n1,0.003,run 2\n",
        "0 -1,5\n0,25 1200\n1 0,003\n",
        ",t,q\n,0,-1.5\n,0.25,1200\n,1,0.003\n",
        *(
            f"{title}\n  0.0 -1.5\n\n  0.25 1200\n  1.0 0.003\n"
            for title in ("NACA 0012", "0012", "4412 airfoil", "63-412", "20-32C AIRFOIL", "E 387")
        ),
    ],
)
def test_files_as_they_are_saved(tmp_path, content):
    assert read(tmp_path, content).values.tolist() == VALUES


@pytest.mark.parametrize(
    "note",
    [
        "01/02/2003 redrawn",
        "\n2003-02-01",
        "1.2.2003 10:15",
        "\n20 nov 2005\nblended from two others",
        "1.00003-->1.0 corrected",
        "Thickness 12 %\n25 - the chord of the flap\n2003",
        "changed:\n0.99 0.001 -> 1.0 0.001",
    ],
)
@pytest.mark.parametrize("separator", " ,")
def test_notes_below_the_numbers_may_start_with_digits(tmp_path, separator, note):
    rows = "0 -1.5\n0.25 1200\n1 0.003\n".replace(" ", separator)
    assert read(tmp_path, rows + note).values.tolist() == VALUES


def test_rows_know_their_lines(tmp_path):
    lednicer = read(tmp_path, "CLARK Y\n 2. 2.\n\n0 0\n1 0.1\n\n0 0\n1 -0.1\n")
    assert lednicer.lines.tolist() == [2, 4, 5, 7, 8]
    assert read(tmp_path, "x,y,r\n1,2,3\n", 3).values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0;1,234\n1;2,500\n", "line 1: '1,234' is ambiguous.*1,2340 or 1234"),
        ("0;1.234\n1;2.500\n", "line 1: '1.234' is ambiguous"),
        ("0;0,5\n1;0.5\n", "line 2: '0.5' has a decimal point, but '0,5' in line 1"),
        ("t,q\n0,1\n1,oops\n2,3\n", "line 3: 'oops' is not a number"),
        ("t,q\n0,oops\n1,2\n2,3\n", "line 2: 'oops' is not a number"),
        ("t,q\noops,1\n1,2\n2,3\n", "line 2: 'oops' is not a number"),
        ("about 0,1\n1,2\n2,3\n", "line 1: 'about 0' is not a number"),
        ("0,NaN\n1,2\n2,3\n", "line 1: 'NaN' is not a number"),
        ("0,1\n#N/A,2\n2,3\n", "line 2: '#N/A' is not a number"),
        ("0,1\n1,2\n2O,3\n", "line 3: '2O' is not a number"),
        ("0 1\n1 2\n\n2 oops\n", "line 4: 'oops' is not a number"),
        ("0 1\n1 2\n2 3 last\n", "line 3: 'last' is not a number"),
        ("0 1\n1 2\n2 sec 3\n", "line 3: 'sec' is not a number"),
        ("0,1\n1,2\n2 sec,3 mm\n", "line 3: '2 sec' is not a number"),
        ("0;1\n1;2\n01.05.2024;3\n", "line 3: '01.05.2024' is not a number"),
        ("0,1\n1,2\n2;3\n", "line 3: '2;3' is not a number"),
        ("0 1\n01/02/2003 redrawn\n1 2\n", "line 2: '01/02/2003' is not a number"),
        ("0,\n1,2\n2,3\n", "line 1: '0,' has 1 value, not 2"),
        ("0,1\n1,2\n2", "line 3: '2' has 1 value, not 2"),
        ("0,1\n0,5,2,5\n1,3\n", "line 2: .* has 4 values, not 2.*semicolons"),
        ("0 1 2\n1 2 3\n", "line 1: .* has 3 values, not 2"),
        ("0,1\n1,1e999\n", "line 2: '1e999' is too large"),
        ("0,1\n1,10²\n", "line 2: '10²' is not a number"),
        ("t,q\n", "has no rows of 2 numbers"),
        ("", "has no rows of 2 numbers"),
        (b"PK\x03\x04....", "is a workbook"),
    ],
)
def test_refusals_name_the_file_the_line_and_the_value(tmp_path, content, message):
    with pytest.raises(InputError, match=f"data.csv: {message}"):
        read(tmp_path, content)


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="does not exist"):
        read_columns(tmp_path / "absent.csv", 2)
    with pytest.raises(InputError, match="is not a file"):
        read_columns(tmp_path, 2)
    monkeypatch.setattr(limits, "COLUMNS_BYTES", 10)
    with pytest.raises(InputError, match="is larger than 10 bytes"):
        read(tmp_path, "0,1\n" * 3)


_FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.tuples(_FLOATS, _FLOATS), max_size=5),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_every_float_is_read_exactly(tmp_path_factory, rows, dialect):
    separator, decimal = dialect
    rows = [(0.5, 0.25), *rows]
    text = "\n".join(separator.join(repr(v).replace(".", decimal) for v in row) for row in rows)
    assert np.array_equal(read(tmp_path_factory.getbasetemp(), text).values, rows)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text("0123.,;-e \t\n\"'#x=", max_size=30))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        values = read(tmp_path_factory.getbasetemp(), text).values
    except InputError as error:
        assert "data.csv: " in str(error)
    else:
        assert values.shape[1] == 2
        assert np.isfinite(values).all()
