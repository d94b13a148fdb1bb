import datetime
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.saved import ENCODINGS, save, save_workbook
from tightwave.planner import InputError, Network, load_network

CLEAN = "a,b,km\nZürich,NO,80.5\nNO,007,1200\n"
ROWS = [["a", "b", "km"], ["Zürich", "NO", 80.5], ["NO", "007", 1200]]
LINKS = [tuple(row) for row in ROWS[1:]]


def links(path):
    return [(link.a, link.b, link.km) for link in load_network(path).links]


def refusal(path):
    with pytest.raises(InputError) as caught:
        load_network(path)
    return str(caught.value)


def test_a_list_of_links_is_a_network_with_the_defaults(tmp_path, caplog):
    expected = Network(name="lab", links=[dict(zip(ROWS[0], row, strict=True)) for row in LINKS])
    assert load_network(save(tmp_path / "lab.csv", CLEAN)) == expected
    assert load_network(save_workbook(tmp_path / "lab.xlsx", Sheet1=ROWS)) == expected
    assert not caplog.text


@pytest.mark.parametrize("form", ENCODINGS)
def test_any_encoding_and_line_ending(tmp_path, form):
    assert links(save(tmp_path / "l.csv", ENCODINGS[form](CLEAN))) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "a;b;km\nZürich;NO;80,5\nNO;007;1200",
        "a;b;km\nZürich;NO;80,5\nNO;007;1.200",
        "sep=;\na;b;km\nZürich;NO;80,50\nNO;007;1\xa0200,0",
        "a\tb\tkm\nZürich\tNO\t80.5\nNO\t007\t1,200",
        'a,b,km\nZürich,NO,"80,5"\nNO,="007",1.2E+03',
        ' From , TO ,Length (KM)\n"Zürich" , NO , 80.5 km\nNO,007,"1,200.0"',
        "Our links, 2026\n,,\n,Node A,Node Z,km,,\n,Zürich,NO,80.5,,\n,,,\n# spare\n,NO,007,1200",
        "km,b,a,notes\n80.5,NO,Zu\u0308rich,old\n1200,007,NO",
        "a,b,length (m)\nZürich,NO,80500\nNO,007,1200000",
    ],
)
def test_tables_as_people_write_them(tmp_path, text):
    assert links(save(tmp_path / "l.csv", text)) == LINKS


def test_a_workbook_as_people_write_it(tmp_path):
    rows = [["Our links"], [], [None, " A ", "B", "Distance (km)"], [None, "Zürich ", "NO", "80,5"], []]
    path = save_workbook(tmp_path / "l.xlsx", About=[["hello"]], Fibres=[*rows, [None, "NO", "007", 1200]])
    assert links(path) == LINKS
    assert links(save_workbook(tmp_path / "l.xlsx", Links=[ROWS[0], [1, 2, 3]])) == [("1", "2", 3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b;km\nA;B;1.200", "line 2: km: '1.200' may mean 1.2 or 1200"),
        ('a,b,km\nA,B,"1,200"', "may mean 1.2 or 1200"),
        ("a,b,km\n\nA,B,80,5", "line 3: there are more cells than headings"),
        ("a,b,km\nA,B,80 mi", "km: must be a number, not '80 mi'"),
        ("a,b,km\nA,B,nan", "must be a number"),
        ("a,b,km\nA,B,-5", "line 2: km: must be above 0"),
        ("a,b,km\nA,B,", "km: must be a number, but has no value"),
        ("a,b,km\nA,B,5\nTotal,,5", "line 3: b: has no value"),
        ("a,b,km\nA,#N/A,5", "b: is a formula's error value"),
        ("a,b,km\nA,A,5", "both ends are 'A'"),
        ('a,b,km\n"A,B,5\nB,C,5', "line 2: a quote is not closed"),
        ("a,b,km,miles\nA,B,8,5", "several columns give the length"),
        ("a,from,b,km\nA,A,B,5", "the columns 'a' and 'from' both give a"),
        ('a,b,km\nA,B,"1,300"', "may mean 1.3 or 1300; write 1,3 or 1300"),
        ("a;b;km\nA;B;2.000", "write 2 or 2000"),
        ("a;b;km\nA;B;1,234", "write 1234 for the second, or add a zero after the last decimal for the first"),
        ("a,km\nOrigen,5\nSite 7,6", "columns a, b and km. Line 1 has no column b"),
        ("Links of 2026\nfrom,destnation,km\nA,B,5", "There is 'destnation'; did you mean 'destination'?"),
        ("a,b,lenght\nA,B,5", "There is 'lenght'; did you mean 'length'?"),
        ("A,B,5", "found no header row"),
        ("a,b,km", "there are no links"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    assert message in refusal(save(tmp_path / "l.csv", text))


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("a,b,km\nA,B,5\nB,A,5", [("A", "B", 5)], "listed in both directions"),
        ("a,b,km\nA,B,5\nB,A,6", [("A", "B", 5), ("B", "A", 6)], "parallel fibre pairs: A-B"),
        ("a,b,length\nA,B,5", [("A", "B", 5)], "taken as km"),
        ("a,b,km,noise_figur_db\nA,B,5,6", [("A", "B", 5)], "did you mean 'noise_figure_db'?"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, caplog, text, expected, warning):
    assert links(save(tmp_path / "l.csv", text)) == expected
    assert warning in caplog.text


def test_columns_override_the_fibre(tmp_path):
    network = load_network(save(tmp_path / "l.csv", "id,a,b,miles,Loss (dB/km)\nx,A,B,100,0.25\ny,A,B,1,"))
    assert [(each.id, each.km, each.loss_db_per_km) for each in network.links] == [
        ("x", 160.9344, 0.25),
        ("y", 1.609344, None),
    ]


@pytest.mark.parametrize(("cell", "cause"), [("=40+40", "never computed"), (datetime.date(2026, 5, 1), "is a date")])
def test_a_cell_that_is_no_number_is_refused(tmp_path, cell, cause):
    message = refusal(save_workbook(tmp_path / "l.xlsx", Links=[ROWS[0], ["A", "B", cell]]))
    assert "sheet 'Links', row 2: km: " in message
    assert cause in message


def with_sheet_xml(tmp_path, change):
    path = tmp_path / "changed.xlsx"
    with (
        zipfile.ZipFile(save_workbook(tmp_path / "l.xlsx", Links=ROWS)) as clean,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as changed,
    ):
        for name in clean.namelist():
            changed.writestr(name, change(clean.read(name)) if name.endswith("sheet1.xml") else clean.read(name))
    return path


def test_past_a_limit_comes_a_refusal(tmp_path):
    entity = b'<!DOCTYPE w [<!ENTITY e "x">]><worksheet'
    assert "limit of 64 MB" in refusal(with_sheet_xml(tmp_path, lambda xml: xml + b" " * (65 << 20)))
    assert "XML entities" in refusal(with_sheet_xml(tmp_path, lambda xml: xml.replace(b"<worksheet", entity)))
    assert "1,000,000 cells" in refusal(with_sheet_xml(tmp_path, lambda xml: xml + b"<c />" * 1_000_001))
    assert "1,000,000 cells" in refusal(save(tmp_path / "l.csv", CLEAN + "A,B,1\n" * 400_000))
    assert "20,000 links" in refusal(save(tmp_path / "l.csv", CLEAN + "A,B,1\n" * 21_000))
    assert "not a workbook" in refusal(save(tmp_path / "cut.xlsx", (tmp_path / "l.xlsx").read_bytes()[:900]))


@given(st.integers(1, 4_999_999), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]), st.booleans())
def test_a_number_reads_the_same_in_every_locale(tmp_path_factory, hundredths, marks, grouped):
    text = format(hundredths / 100, ",.2f" if grouped else ".2f").translate(str.maketrans(",.", marks))
    assert links(save(tmp_path_factory.mktemp("n") / "l.csv", f"a;b;km\nA;B;{text}")) == [("A", "B", hundredths / 100)]


@given(st.text(',;\t"\n .-e019ab#=', max_size=30))
def test_any_rows_give_a_network_or_an_input_error(tmp_path_factory, rows):
    path = save(tmp_path_factory.mktemp("r") / "l.csv", CLEAN + "A,B," + rows)
    try:
        outcome = links(path)[:2] == LINKS
    except InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


@pytest.mark.parametrize("text", ["a,km\nSite 7,5", "a,weight\nTarget 1,5", "Site 7,Site 8,5", "a,lnk id,km\nA,x,5"])
def test_no_heading_is_suggested_from_data_or_for_a_column_that_is_not_needed(tmp_path, text):
    (path := tmp_path / "links.csv").write_text(text)
    with pytest.raises(InputError, match="found no header row") as caught:
        load_network(path)
    assert "did you mean" not in str(caught.value)
