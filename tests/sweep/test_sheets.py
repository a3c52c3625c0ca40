"""Tables as spreadsheets save them, and as people get them wrong."""

import numpy as np
import pytest

from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study.document import load
from dfadi_sweep.study.generators import sheet
from dfadi_sweep.study.model import read_study
from dfadi_sweep.study.sources import input_paths
from studies import SMALL, cases_of, write

PLAIN = "sigma,n,city,bid\n0.8,41,Zürich,1250.5\n1.125,81,Oslo,\n"
ROWS = [
    {"sigma": 0.8, "n": 41, "city": "Zürich", "bid": 1250.5},
    {"sigma": 1.125, "n": 81, "city": "Oslo", "bid": None},
]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def saved(folder, data, call='table("rows.csv")', **changes):
    (folder / "rows.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return write(folder, sweep={"row": call}, **changes)


def rows(*arguments, **changes):
    return read_study(load(saved(*arguments, **changes))).file.grid.dimensions[0].settings


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\n", "\r").rstrip(),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";"),
        GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.replace("1250,5", "1.250,5"),
        GERMAN.replace("1250,5", "1\N{NARROW NO-BREAK SPACE}250,50"),
        "sep=;\n" + GERMAN,
        "Quotes, by city, as of today, in EUR, final;;;\n;;;\n" + GERMAN + ";;;\n\n",
        "Quotes\nDate,2024\n\n" + PLAIN.replace("\n1.1", "\n\n,,,\n# checked\n1.1"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace("0.8", "80%").replace("Oslo,", "Oslo,#N/A"),
        PLAIN.replace("0.8", "8.00E-01").replace("1250.5", '"1,250.5"'),
        '"sigma","n","city","bid"\n"0,8","41","Zürich","1250,5"\n"1,125","81","Oslo",""\n',
        ",sigma,n,city,bid\n0,0.8,41,Zürich,1250.5\n1,1.125,81,Oslo,\n",
        '"sigma" "n" "city" "bid"\n"1" 0.8 41 "Zürich" 1250.5\n"2" 1.125 81 "Oslo" NA\n',
        '"sigma","n","city","bid"\n"1",0.8,41,"Zürich",1250.5\n"2",1.125,81,"Oslo",NA\n',
        "sigma\tn\tcity\tbid\n1\t0.8\t41\tZürich\t1250.5\n2\t1.125\t81\tOslo\tNA\n",
        "As of today sigma is\n sigma   n  city   bid\n 0.8 41 Zürich 1250.5 \n1.125 81 Oslo NA\n",
        "# Quotes\n# " + PLAIN,
        "# sigma, and, other, things\n" + PLAIN,
    ],
    ids=range(25),
)
def test_every_way_of_saving_gives_the_same_rows(tmp_path, data):
    assert rows(tmp_path, data) == ROWS


@pytest.mark.parametrize(
    "data, option, expected",
    [
        ("sigma\n0,5\n1,250\n", "", [{"sigma": 0.5}, {"sigma": 1.25}]),
        ("Noise levels\nsigma\n1/3\n", "", [{"sigma": "1/3"}]),
        ("a;b\n1.250;2\n", ', decimal=","', [{"a": 1250, "b": 2}]),
        ("a;b\n1.250;2\n", ', decimal="."', [{"a": 1.25, "b": 2}]),
        ("id,m\n00123,1\n45,2\n", "", [{"id": "00123", "m": 1}, {"id": "45", "m": 2}]),
        ("id,m\n3e2,1.50\n45,2\n", "", [{"id": "3e2", "m": 1.5}, {"id": "45", "m": 2}]),
        ("id\n1.10\nnew\n", "", [{"id": "1.10"}, {"id": "new"}]),
        ("row\n1.10\n1.1\n", "", [{"row": "1.10"}, {"row": "1.1"}]),
        ('"a"\n"x"\n', "", [{"a": "x"}]),
        ('"a" "b"\n"calm day" 1 2\n', "", [{"row": "calm day", "a": 1, "b": 2}]),
        (
            "Last price,run.id,status,sigma\n2.5,7,new,1\n",
            "",
            [{"Last_price": 2.5, "run_id": 7, "status_": "new", "sigma": 1}],
        ),
        ("id\n12345678901234567891\n", "", [{"id": "12345678901234567891"}]),
        ('a,b\n"x, ""y""\nz",TRUE\n', "", [{"a": 'x, "y"\nz', "b": True}]),
        ("a,b\nNA,2024-11-12\nEU,\n", "", [{"a": "NA", "b": "2024-11-12"}, {"a": "EU", "b": None}]),
    ],
)
def test_cells(tmp_path, data, option, expected):
    assert rows(tmp_path, data, f"table(rows.csv{option})") == expected


@pytest.mark.parametrize(
    "data, message",
    [
        ("", "is empty"),
        (b"PK\x03\x04\0\0", "save its sheet as CSV"),
        ("sigma,n\n", "no rows"),
        ("0.8,41\n1,81\n", "first row must name the columns"),
        ("sigma,n\n0,8,41\n", "line 2: '41' is in column 3.*decimal comma"),
        ("sigma,n\n0.8,41\n1\n", "line 3 has no cell for 'n'"),
        ("sigma,n\n0.8,\n", "line 2, column n: expected a number, got an empty cell"),
        ("sigma,n\n1,41\nn/a,41\n", "line 3, column sigma: expected a number, got 'n/a'"),
        ("sigma,n\n2024-11-12,41\n", "line 2, column sigma: expected a number"),
        ("sigma,n\n(0.5),41\n", "line 2, column sigma: expected a number"),
        ("sigma,n\n0.5 €,41\n", "line 2, column sigma: cannot read"),
        ("sigma,n\n1e999,41\n", "is not finite"),
        ("sigma;n\n0,8;1.001\n", "line 2, column n: 1.001 may mean 1.001 .* or 1001"),
        ('sigma,n\n0.8,"1,001"\n', "may mean"),
        ("sigma,n,n\n1,2,3\n", "two columns are called 'n'"),
        ("sigma (%),n\n1,41\n", "cannot name a column"),
        ("sigma,n\n1,41\n\n1.0,41\n", "line 4 is a duplicate of line 2"),
        ("row,sigma,n\n1.1,1,41\n1.1,2,41\n", "line 3, column row: has the same label as line 2"),
        ("sigma,n\n0.25 +- 0.01,41\n", "line 2, column sigma: expected a number"),
        ("sigma,n\n0.4 -0.65,41\n", "line 2, column sigma: expected a number"),
        ("id,sigma,n\na,1,41\nb,2,81\nTotal,3,122\n", "line 4 is the sum of the rows above"),
        ("sigma;n\n0,8;41;3\n1;81;3\n", "line 2: '3' is in column 3"),
        ("sigma:n\n1:41\n", "cannot name a column"),
        ('sigma,n,a\n1,41,"x\n2,41,y\n', "line 2: a quote is never closed"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, data, message):
    with pytest.raises(Refusal, match=f"study.yaml: sweep.row: .*rows.csv: .*{message}"):
        rows(tmp_path, data)


@pytest.mark.parametrize("header", ["sigma n", "sigma,n", "Two rows\nsigma, n"])
@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"delimiter": "\t", "fmt": "%8.3g"}])
def test_what_numpy_saves_is_read(tmp_path, header, options):
    np.savetxt(tmp_path / "saved", [[0.8, 41], [1.1, 81]], header=header, **options)
    found = rows(tmp_path, (tmp_path / "saved").read_bytes())
    assert found == [{"sigma": 0.8, "n": 41}, {"sigma": 1.1, "n": 81}]


@pytest.mark.parametrize(
    "data, note",
    [
        ("id,sigma,n\na,1,41\nb,2,81\nAverage,1.5,61\n", "line 4 looks like a summary"),
        ("id,sigma,n\na,1,41\nb,2,81\nAlle,3,122\n", "line 4 looks like a summary"),
        ("row,sigma,n\n1.10,1,41\n", "the label 1.10 stays text"),
        ("Last price,sigma,n\n1,1,41\n", "column 'Last price' is called Last_price"),
    ],
)
def test_a_guess_about_a_table_is_noted(tmp_path, data, note):
    (found,) = read_study(load(saved(tmp_path, data))).notes
    assert note in found


@pytest.mark.parametrize("values", ["[0.4 -0.65]", "[1, 0.25 +- 0.01]"])
def test_numbers_without_a_comma_are_noted(tmp_path, values):
    (note,) = load(write(tmp_path, SMALL.replace("[0.8, 1.0]", values))).notes
    assert "sweep.sigma[" in note and "line 4" in note and "as one number" in note


def test_a_date_is_never_arithmetic(tmp_path):
    data = "sigma,n,day,bid\n1,41,2024-11-12,(5)\n2,41,2024-11-13,3\n"
    study = read_study(load(saved(tmp_path, data, exclude='day == "2024-11-13"')))
    assert study.excluded.tolist() == [False, True]
    with pytest.raises(Refusal, match=r"exclude: .* is undefined"):
        rows(tmp_path, data, exclude="day > 2000")
    with pytest.raises(Refusal, match="line 2, column bid: expected a number"):
        rows(tmp_path, data, derived={"gap": "bid - 1"})


def test_a_table_counts_from_its_study_and_is_part_of_it(tmp_path):
    path = saved(tmp_path, PLAIN)
    before = load(path)
    assert input_paths(before.content, tmp_path) == [tmp_path / "rows.csv"]
    assert load(saved(tmp_path, PLAIN + "2,41,Rome,3\n")).data != before.data
    (tmp_path / "rows.csv").unlink()
    with pytest.raises(Refusal, match=r"sweep.row: .*rows.csv: No such file"):
        cases_of(path)


def test_doubts_about_a_table_are_noted(tmp_path):
    notes = cases_of(
        saved(tmp_path, "Title\nsigma,n,Theta,city\n1,41,2,Köln".encode("cp1252"))
    ).notes
    for note, part in zip(notes, ["line 1", "Windows-1252", "'Theta' is not used"], strict=True):
        assert part in note


@pytest.mark.parametrize(
    "header, count, message",
    [
        ("sigma", 999_999, "250,000 cases, and it has 999,999 rows"),
        (",".join(f"c{k}" for k in range(16_000)), 1, "2,000 columns, not 16,000"),
    ],
    ids=["rows", "columns"],
)
def test_a_table_that_is_too_large_is_refused_unread(tmp_path, monkeypatch, header, count, message):
    monkeypatch.setattr(sheet, "_names", None)
    monkeypatch.setattr(sheet, "_cells", None)
    with pytest.raises(Refusal, match=f"rows.csv: .*{message}"):
        rows(tmp_path, f"{header}\n# a comment\n\n" + "1\n" * count)
