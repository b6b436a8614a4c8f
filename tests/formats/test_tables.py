"""CSV and TSV as spreadsheets save them, through the real command."""

import gzip

import pytest
from support import CLEAN, peer_read, read_json, refusal, same_report, sps, sps_json, write

X, LABELS = peer_read(CLEAN)
NAMES = ["größe", "b", "c, d", "e", "f", "label"]
ROWS = [
    [*map(repr, row[1:]), "yes" if label > 0 else "no"]
    for row, label in zip(X.toarray().tolist(), LABELS, strict=True)
]


def table(delimiter=",", rows=(NAMES, *ROWS), ending="\n", quote=False):
    def cell(text):
        return f'"{text}"' if quote or delimiter in text else text

    return "".join(delimiter.join(map(cell, row)) + ending for row in rows)


COMMAS = [NAMES, *([cell.replace(".", ",") for cell in row] for row in ROWS)]
SAME = {
    "tabs": table("\t"),
    "bars": table("|"),
    "quoted": table(quote=True, ending="\r\n"),
    "spaces": table(rows=[NAMES, *([f" {cell} " for cell in row] for row in ROWS)]),
    "semicolons": table(";", COMMAS),
    "semicolons and points": table(";"),
    "quoted commas": table(",", COMMAS),
    "excel hint": "sep=;\n" + table(";", COMMAS),
    "titles": "Survey, 2026\n\nExported on Monday,,,,,\n" + table(),
    "blank rows": table(rows=[NAMES, [""] * 6, *ROWS[:5], [], *ROWS[5:], [""] * 6]),
    "empty columns": table(rows=[["", *row, "", ""] for row in (NAMES, *ROWS)]),
    "repeated header": table(rows=[NAMES, *ROWS[:5], NAMES, *ROWS[5:]]),
    "typeset minus": table().replace("-", "−"),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table("\t", ending="\r\n").encode("utf-16"),
    "old mac": table(ending="\r"),
    "gzip": gzip.compress(table().encode()),
}


@pytest.fixture(scope="module")
def clean_coef():
    return sps_json("inspect", "-", input=sps("train", CLEAN, "-o", "-").stdout)["largest_weights"]


def scored(done):
    return [[label, float(score)] for label, score in map(str.split, done.out.splitlines())]


def weights_of(*arguments, **settings):
    sps("train", *arguments, "-o", "model", **settings)
    return pytest.approx([entry["weight"] for entry in sps_json("inspect", "model")["largest_weights"]])


@pytest.mark.parametrize("kind", SAME)
def test_saved_forms_give_the_clean_result(kind, clean_coef):
    assert [entry["weight"] for entry in clean_coef] == weights_of("-", input=SAME[kind])
    model = read_json("model")
    assert (model["feature_names"], model["classes"]) == (NAMES[:5], ["no", "yes"])


def test_a_code_page_must_be_named():
    write("t.csv", table().encode("cp1252"))
    assert "t.csv:1" in refusal("train", "t.csv") and "--encoding" in refusal("train", "t.csv")
    sps("train", "t.csv", "--encoding", "cp1252", "-o", "model")
    assert read_json("model")["feature_names"][0] == "größe"


def test_a_table_without_a_header_loses_no_row():
    write("t.csv", table(rows=[[*row[:5], row[5][0]] for row in ROWS[1:]]))  # the classes are `y` and `n`
    assert "--label-column" in refusal("train", "t.csv")
    assert sps_json("train", "t.csv", "--label-column", "last", "-o", "model")["rows"] == 15
    unlabelled = table(rows=[row[:5] for row in ROWS[1:]])
    assert scored(sps("predict", "model", "-", "--scores", input=unlabelled)) == same_report(
        scored(sps("predict", "model", "t.csv", "--scores"))
    )


def test_columns_are_matched_by_name():
    write("t.csv", table(rows=[[*NAMES[:5], "answer"], *ROWS]))
    sps("train", "t.csv", "--label-column", "answer", "-o", "model")
    write("u.csv", table(";", [["id", *NAMES[4::-1]], *(["row", *row[4::-1]] for row in ROWS)]))
    done = sps("predict", "model", "u.csv", "--scores")
    assert scored(done) == same_report(scored(sps("predict", "model", "t.csv", "--scores")))
    assert "ignored 'id'" in done.err
    assert sps_json("evaluate", "model", "t.csv")["objective"] == pytest.approx(
        read_json("model")["result"]["objective"]
    )
    assert "no label column 'answer'" in refusal("evaluate", "model", "u.csv")
    assert "lacks the column 'b'" in refusal(
        "predict", "model", write("v.csv", table().replace(",b,", ",B2,"))
    )


def test_later_files_are_matched_to_the_first(clean_coef):
    write("a.csv", table(rows=[NAMES, *ROWS[:7]]))
    write("b.csv", table(rows=[row[::-1] for row in (NAMES, *ROWS[7:])]))
    assert [entry["weight"] for entry in clean_coef] == weights_of("a.csv", "b.csv")
    assert "cannot form one data set" in refusal("train", "a.csv", CLEAN)


@pytest.mark.parametrize(
    "text, words",
    [
        ("a,b,label\n1,2,x\n\n3,2o,y\n", "t.csv:4: row 4, column 2 ('b') holds '2o'"),
        ("a,b,label\n1,2,x\n3,inf,y\n", "holds 'inf'"),
        ("a,b,label\n1,2,x\n3,4,\n", "row 3, column 3 ('label'): the label is empty"),
        ("a,b,label\n1,2,x\n3,4\n", "t.csv:3: the row has 2 of the table's 3 cells; it ends before column 3"),
        ("a,b,label\n1,2,x\n3,4,y\n3,4,y,5\n", "t.csv:4: column 4 holds '5'"),
        ("a,a,label\n1,2,x\n", "two columns are named 'a'"),
        (",a,label\n0.5,1,x\n1,2,y\n", "--ignore-column 1"),
        ("a,b,c\n1,2,0\n", "--label-column; the columns are 'a', 'b', 'c'"),
        ("a;label\n5;x\n1.234;y\n", "t.csv:3: beside semicolons"),
        ("a;label\n1,234;x\n5;y\n", "ambiguous"),
        ('a,label\n"1,234",x\n5.5,y\n', "both points and commas"),
        ("a,b,label\n", "no rows"),
        ('a,label\n1,x\n2,"y\n3,x\n', "t.csv:3"),
    ],
)
def test_faults_are_named_by_row_and_column(text, words):
    assert words in refusal("train", write("t.csv", text))
