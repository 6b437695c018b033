"""A study's table, as people type it."""

import openpyxl
import pandas as pd
import pytest

from mne_hyperscan._messages import Notes
from mne_hyperscan.study.table import covariate_columns, read_table

CLEAN = """group,role,file,score,town
007,mère,data/a1.fif,1.5,Köln
007,enfant,data/b1.fif,1.5,Köln
7,mère,data/a2.fif,-2.25,Zürich
7,enfant,data/b2.fif,-2.25,Zürich
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25")


@pytest.fixture
def read(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("a1", "b1", "a2", "b2"):
        (tmp_path / "data" / f"{name}.fif").touch()

    def read(table, encoding="utf-8"):
        if isinstance(table, str):
            (tmp_path / "table.csv").write_bytes(table.encode(encoding))
            table = tmp_path / "table.csv"
        groups = read_table(table, Notes())
        return [g[:3] for g in groups], covariate_columns(groups, ["all"], Notes())

    return read


def test_a_clean_table(read, tmp_path):
    groups, covariates = read(CLEAN)
    assert [group[0] for group in groups] == ["007", "7"]
    assert groups[1][1] == {
        "mère": [tmp_path / "data" / "a2.fif"],
        "enfant": [tmp_path / "data" / "b2.fif"],
    }
    assert covariates == {"score": [[1.5], [-2.25]], "town": [["Köln"], ["Zürich"]]}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN, "utf-16-be"),
        ("sep=;\n" + SEMICOLONS.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace("1.5", '"1,5"').replace("\n", "\r"), "utf-8"),
        ("Our dyads, by role\n\n" + CLEAN.replace("\n7", "\n,,,,\n\n7"), "utf-8"),
        (
            CLEAN.replace("group,role", "Group,ROLE")
            .replace("7,m", "7,M")
            .replace("7,M", "7,m", 1),
            "utf-8",
        ),
        (CLEAN.replace(",", " ,\u00a0").replace("\n", ",\n"), "utf-8"),
        (CLEAN.replace("data/a", "Data\\A"), "utf-8"),
        (CLEAN.replace("b1.fif,1.5,Köln", "b1.fif,n/a"), "utf-8"),
    ],
)
def test_variants_give_the_clean_result(read, text, encoding):
    assert read(text, encoding) == read(CLEAN)


def test_workbooks_and_frames(read, frame, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    header, *rows = (line.split(",") for line in CLEAN.splitlines())
    sheet.append(header)
    for row in rows:
        sheet.append([7, *row[1:3], float(row[3]), row[4]])
    sheet["A2"].number_format = sheet["A3"].number_format = "000"
    book.save(tmp_path / "table.xlsx")
    assert read(tmp_path / "table.xlsx") == read(CLEAN)
    assert read(frame.astype({"score": float})) == read(CLEAN)


def test_a_word_among_numbers_is_reported(read):
    with pytest.warns(RuntimeWarning, match="row 3, score is 'ca. 2'.*read as text"):
        read(CLEAN.replace("b1.fif,1.5", "b1.fif,ca. 2"))


def test_covariates_of_people_are_kept_by_role(read):
    covariates = read(CLEAN.replace("b1.fif,1.5", "b1.fif,2.5"))[1]
    assert covariates["score"] == [[2.0], [-2.25]]
    assert covariates["score_enfant"] == [[2.5], [-2.25]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("role", "who", "no header row with the column role"),
        ("town", "Score", "score is there twice"),
        ("town", "band", "band is there twice, or has the name"),
        ("7,enfant,data/b2", ",enfant,data/b2", "row 5, group is empty"),
        ("7,enfant,data/b2", "7,enfnat,data/b2", "row 5, no other group has"),
        ("7,enfant,data/b2", "7,mère,data/b2", "row 4 and row 5 are mère"),
        ("b2", "b1", "row 3 and row 5 name the same recording"),
        ("2.fif", "3.fif", r"(?s)row 4, the file .*a3.fif .*row 5, the file"),
        ("data/b2", "D:\\b2", "row 5.*Windows drive"),
        ("1.5", "1,5", "row 2, 'Köln' stands under no column"),
        ("1.5", '"1,500"', None),
    ],
)
def test_faults_name_the_row_and_the_cause(read, old, new, message):
    text = CLEAN.replace(old, new)
    if message is None:
        text, message = text.replace("-2.25", "2"), "row 2.*decimals or thousands"
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header, *rows = (line.split(",") for line in CLEAN.splitlines())
    return pd.DataFrame(rows, columns=header)


@pytest.mark.parametrize(
    "index",
    [
        [0, 1, 0, 1],
        [3, 2, 1, 0],
        [1, "1", "a", "a"],
        [float("nan")] * 4,
        pd.Index([0, 0, 1, 1], name="index"),
        pd.MultiIndex.from_tuples([("a", 0), ("a", 1)] * 2),
    ],
)
def test_an_index_only_names_the_rows(read, frame, index):
    assert read(frame.set_axis(index)) == read(CLEAN)


def test_columns_that_were_made_the_index(read, frame):
    assert read(frame.set_index(["group", "role"])) == read(CLEAN)
    assert read(frame.set_index("group", drop=False)) == read(CLEAN)
    assert read(frame.set_index("group", append=True)) == read(CLEAN)


def test_rows_with_one_index_are_told_apart_in_messages(read, frame):
    frame.loc[3, "role"] = ""
    with pytest.raises(ValueError, match=r"position 3 \(index 1\), role is empty"):
        read(frame.set_axis([0, 1, 0, 1]))


def test_labels_are_only_labels(read):
    header = "group,role,file,condition,0,index,nan\n"
    rows = [
        f"{group},{role},data/{letter}{k}.fif,all,{k},file,bad news\n"
        for k, group in enumerate(["nan", "group"], 1)
        for role, letter in (("role", "a"), ("0", "b"))
    ]
    groups, covariates = read(header + "".join(rows[:2]) + header + "".join(rows[2:]))
    assert [(name, list(files)) for name, files, _ in groups] == [
        ("nan", ["role", "0"]),
        ("group", ["role", "0"]),
    ]
    assert covariates == {
        "0": [[1], [2]],
        "index": [["file"]] * 2,
        "nan": [["bad news"]] * 2,
    }
