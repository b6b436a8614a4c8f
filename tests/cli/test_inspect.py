"""sps inspect"""

from support import CASES, FIXTURES, read_json, sps, sps_json, write


def test_data_summary():
    write("data", "a 3:0.5 1:-2\n\nb 1:4 7:9000\na\n")
    report = sps_json("inspect", "data")
    expected = {
        "rows": 3,
        "features": 3,
        "nonzeros": 4,
        "density": 4 / 9,
        "index_range": [1, 7],
        "empty_rows": 1,
    }
    expected |= {"value_range": [-2, 9000], "column_peak_range": [0.5, 9000], "labels": {"a": 2, "b": 1}}
    assert {key: report[key] for key in expected} == expected
    shown = sps("inspect", "data").out
    assert all(
        words in shown for words in ("--scale", "data:1: indices are out of order", "data:2: blank", "66.7%")
    )


def test_a_pipe_and_a_tidy_file():
    report = sps_json("inspect", "-", input=(CASES / "same" / "gzip.svm").read_bytes())
    assert (report["rows"], report["advice"], report["oddities"]) == (16, [], [])


def test_measurements_get_advice():
    assert (
        "--loss absolute" in sps("inspect", write("data", "".join(f"{k}.5 1:1\n" for k in range(12_000)))).out
    )


def test_model_summary():
    path = FIXTURES / "v1.model.json"
    saved, report = read_json(path), sps_json("inspect", path, "--top", 2)
    expected = sorted(zip(saved["features"], saved["coef"][0], strict=True), key=lambda pair: -abs(pair[1]))[
        :2
    ]
    assert [(entry["feature"], entry["weight"]) for entry in report["largest_weights"]] == expected
    assert f"{saved['result']['gap']:.2e}" in sps("inspect", path).out
    assert "width" in sps("inspect", FIXTURES / "v1-table.model.json").out
