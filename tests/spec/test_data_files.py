"""Data files as people save them give the numbers of the clean file, or a message with the line."""

from pathlib import Path

import pytest
from support import write

import abcli
from abcli.spec.experiment import load
from abcli.studies.fit import DATA

pytestmark = pytest.mark.usefixtures("folder")

SPEC = """
sde: {dr: s dW}
s: 1
studies:
  fit: {data: {file: d.csv, t: year, r: räte}, free: s}
"""
CLEAN = "year,räte\n1,0.0282\n1.5,-0.031\n3,1234.5\n"
VALUES = [[1, 1.5, 3], [0.0282, -0.031, 1234.5]]


def read(content):
    write(content, "d.csv")
    return load(write(SPEC)).studies[0].settings[DATA]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        "Rates, by year\n\n" + CLEAN.upper().replace("\n", ",\n,,\n"),
        "sep=;\nRäte ; Year\n1.234,5;3\n2,82E-2;1\n−0,031;1,5",
        'year,räte\n1,"0,0282"\n"1,5","-0,031"\n3,"1 234,5"',
        'year,räte,note\n1,2.82%,"a, b"\n1.5,-3.1 %\n2,NA\n2.5,\n,1%\n3,"123,450.0%",c\n# The end',
    ],
)
def test_each_way_of_saving_gives_the_same_numbers(content):
    assert [own.tolist() for own in read(content).columns.values()] == VALUES


@pytest.mark.parametrize("first", ["2020-01-13", "13.1.2020", "1/13/2020", "13/01/2020 0:00"])
def test_dates_are_years_from_the_first(first):
    data = read(f"year,räte\n2021-01-12T06:00,2\n{first},1")
    assert data.columns["t"].tolist() == [0, 1] and f"from {first}" in data.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,räte\n1,0,5\n2,0,7", "line 2: it has 3 cells, and the header 2"),
        (
            "year;räte\n1;1,250\n2;2,500",
            "line 2: '1,250' under 'räte' may have decimals or thousands",
        ),
        ("year,räte\n1,2%\n2,3", "line 3: '3' under 'räte' has no percent sign"),
        ("year,räte\n1,2\n\n2,n.a.!", "line 4: 'n.a.!' under 'räte' is not a number"),
        ("year,räte\n1,2\n2,1e999", "line 3: .* is too large"),
        ("year,räte\n1/2/2020,1\n1/3/2020,2", "line 2: .* may have its day or its month first"),
        ("year,räte\n2020-02-28,1\n2020-02-30,2", "line 3: .* is not a date"),
        ("Title\nyear,rate\n1,2", "line 2, has no column 'räte'. Did you mean 'rate'"),
        ("year,räte,räte\n1,2,3", "2 columns called"),
        ("year,räte\n", "no row with all of its values"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
        pytest.param("year,räte\n" + "1,2\n" * 100_001, "over 100,000 rows", id="rows"),
        pytest.param("0" * 20_000_001, "over 20,000,000 bytes", id="bytes"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(content, message):
    with pytest.raises(abcli.SpecError, match=message):
        read(content)


def test_a_table_comes_from_a_file_beside_the_spec():
    Path("inner").mkdir()
    write("Curve\nTenor;Yield\n2;4,5%\n0;3%\n1;\n", "inner/curve.csv")
    text = "sde: {dX: r dt}\nX0: 0\nT: 2\nr: {file: curve.csv, t: tenor, values: yield}\ndt: 1\n"
    table = load(write(text, "inner/spec.yaml")).resolved_spec()["parameters"]["r"]
    assert (table["t"], table["values"]) == ([0, 2], [0.03, 0.045])


def correlations(value):
    text = f"sde: {{dX: dW1 + dW2 + dW3, correlation: {value}}}\n"
    text += "X0: 0\ndt: 1\nparameters: {rho: 0.5}\n"
    mixing = load(write(text)).studies[0].settings.models[0].mixing
    return (mixing @ mixing.T)[[0, 0, 1], [1, 2, 2]].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "1,0.5,0\n0.5,1,-0.25\n0,-0.25,1",
        "a;b;c\n1;0,5;0\n0,5;1;-0,25\n0;-0,25;1",
        ",W3,W1,W2\nW3,1,0,-25e-2\nW1,0,1,.5\nW2,-.25,.5,1",
    ],
)
def test_a_matrix_of_correlations(content):
    write(content, "c.csv")
    for value in ("{file: c.csv}", "[[1, rho, 0], [rho, 1, -0.25], [0, -0.25, 1]]"):
        assert correlations(value) == pytest.approx([0.5, 0, -0.25])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("[[1, rho], [rho, 1]]", "Give 3 rows of 3, for W1, W2, W3"),
        ("[[1, rho, 0], [0, 1, 0], [0, 0, 1]]", "Make the matrix symmetric"),
        ("[[4, rho, 0], [rho, 1, 0], [0, 0, 1]]", "the diagonal has 4"),
    ],
)
def test_a_matrix_that_is_wrong(value, message):
    with pytest.raises(abcli.SpecError, match=message):
        correlations(value)


def test_a_matrix_labelled_with_the_states_in_another_order_is_refused():
    write("B,1,0.5,0\nA,0.5,1,0\nC,0,0,1", "c.csv")
    text = "sde: {dA: dW1, dB: dW2, dC: dW3, correlation: {file: c.csv}}\nx0: 0\ndt: 1"
    with pytest.raises(abcli.SpecError, match="Label them with the motions: W1, W2, W3"):
        load(write(text))


@pytest.mark.parametrize(("cell", "named"), [("#N/A", "'#N/A'"), ("", "an empty cell")])
def test_a_matrix_with_a_stray_cell_names_its_line(cell, named):
    write(f"1;0,5;0\n0,5;{cell};0\n0;0;1", "c.csv")
    with pytest.raises(abcli.SpecError, match=f"line 2 has {named}"):
        correlations("{file: c.csv}")
