"""Free text becomes tf-idf of words and their pairs."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from people import scores
from sklearn.feature_extraction.text import TfidfVectorizer
from support import RAW, features_in, read_json, refusal, sps, sps_json, train, write

import sps_cli
from sps_cli.data import terms
from sps_cli.data.columns import text
from sps_cli.formats.options import ReadOptions
from sps_cli.system.reporter import Reporter
from sps_cli.workflows.predict import Scorer


def peer():
    return TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True, token_pattern=r"[^\W_]+")


def table(texts):
    return pd.DataFrame({"text": texts, "y": np.arange(len(texts)) % 2})


def terms_in(*texts):
    return [name.removeprefix("text:") for name in features_in(table([*texts, ""]), text="text")]


WORDS = st.sampled_from(["no", "No", "refund", "é", "7", "b2", "Ωμέγα", "да", "x" * 40])
TEXTS = st.lists(st.tuples(WORDS, st.sampled_from([" ", ", ", "\n", "_", '"', "\0", "-"])), max_size=90).map(
    lambda pairs: "".join(word + mark for word, mark in pairs)
)


@given(st.lists(TEXTS, min_size=1, max_size=8), st.lists(TEXTS, min_size=1, max_size=4))
def test_the_features_are_scikit_learns(texts, new):
    texts = [*texts, "no refund"]
    vectoriser = peer().fit(texts)
    expected = dict(
        zip(vectoriser.get_feature_names_out(), vectoriser.transform(texts).toarray().T, strict=True)
    )
    found = features_in(table(texts), text="text")
    assert found.keys() == {f"text:{term}" for term in expected}
    for term, column in expected.items():
        assert found[f"text:{term}"] == pytest.approx(column)

    train(table(texts), text="text").save("model.json")
    model = sps_cli.load_model("model.json")
    weights = dict(zip(read_json("model.json")["feature_names"], model.coef[0], strict=True))
    by_peer = vectoriser.transform(new) @ [
        weights[f"text:{term}"] for term in vectoriser.get_feature_names_out()
    ]
    assert model.scores(table(new)[["text"]]) == pytest.approx(by_peer, abs=1e-12)


def test_a_count_past_the_table_of_logarithms():
    texts = ["a " * count + "b" for count in (63, 64, 300)]
    assert features_in(table(texts), text="text")["text:a"] == pytest.approx(
        peer().fit_transform(texts).toarray()[:, 0]
    )


@pytest.mark.parametrize(
    "written, words",
    [
        ("Straße ＡＢＣ", ["strasse", "abc"]),
        ("cafe\u0301 ΟΔΟΣ", ["café", "οδοσ"]),
        ("नमस्ते दुनिया", ["नमस्ते", "दुनिया"]),
        ("مرحبا بالعالم", ["مرحبا", "بالعالم"]),
        ("退款ok了", ["退", "款", "ok", "了"]),
        ("ดีมาก", ["ดี", "ม", "า", "ก"]),
        ("환불 요청", ["환불", "요청"]),
        ("good👍€5", ["good", "👍", "€", "5"]),
    ],
)
def test_words_in_any_script(written, words):
    pairs = [f"{first} {second}" for first, second in zip(words, words[1:], strict=False)]
    assert set(terms_in(written)) == {*words, *pairs}


def test_threads_and_pieces_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    texts = [" ".join(f"w{word}" for word in rng.zipf(1.3, rng.integers(30))) for _ in range(300)]
    whole = terms.TermCounts(texts, 1)
    monkeypatch.setattr(terms, "CHARACTERS_PER_PIECE", 64)
    pieces = terms.TermCounts(texts, 3)
    for name in ("offsets", "terms", "counts", "hashes"):
        assert np.array_equal(getattr(whole, name), getattr(pieces, name))
    spelled = pieces.spelled(np.arange(len(pieces.hashes)))
    assert np.array_equal(terms.hashes_of(spelled), whole.hashes)


@pytest.mark.parametrize("limit, kept", [(2, 2), (3, 3), (5, 5), (6, 5)])
def test_the_limit_keeps_the_terms_of_the_most_rows(monkeypatch, limit, kept):
    monkeypatch.setattr(text, "MOST_TERMS", limit)
    found = terms_in("rare rare", "common", "common", "common", "usual", "usual", "odd")
    assert len(found) == kept and {"common", "usual"} <= set(found)


def test_held_out_rows_add_no_term():
    frame = table([f"common only{row}" for row in range(20)])
    model = train(frame, text="text", holdout=0.25)
    assert len(model.features) == 1 + 2 * 15


def test_weights_show_by_their_words():
    assert sps_json("train", RAW / "text.csv", "--text", "text", "-o", "model")["train_accuracy"] == 1
    largest = sps_json("inspect", "model", "--top", 2)["largest_weights"]
    assert {entry["name"] for entry in largest} == {"text:awful", "text:great"}
    assert re.search(r"text +\d+ words and pairs", sps("inspect", RAW / "text.csv", "--preset", "auto").out)


def test_a_table_of_text_alone_is_refused_with_the_way_out():
    assert "--preset auto" in refusal("train", RAW / "text.csv", "--preset", "table")


def test_a_cell_that_is_a_number_or_missing():
    write("t.csv", "text,y\n007,0\nNA,1\n,0\n1.50,1\n")
    assert list(features_in("t.csv", text="text")) == ["text:007", "text:1", "text:1 50", "text:50"]
    assert terms_in("NA") == ["na"]  # a frame declares it to be text


def test_texts_to_predict_need_no_other_column():
    sps("train", RAW / "text.csv", "--text", "text", "-o", "model")
    for content in ('text\nred, awful; cup\n"great, blue"\n', "red awful cup\ngreat blue\n"):
        assert sps("predict", "model", write("new", content)).out == "bad\ngood\n"


def test_predict_keeps_only_one_block_of_texts():
    sps("train", RAW / "text.csv", "--text", "text", "-o", "model")
    write("many.csv", "text\n" + "".join(f"great new{row} cup\n" for row in range(3000)))
    options = ReadOptions(labels="none", block_bytes=1024)
    scorer = Scorer(sps_cli.load_model("model")._model, ["many.csv"], options, Reporter())
    found = []
    for _, _, _, runs in scorer:
        found += [score for _, own in runs for score in own[0]]
        assert len(scorer.stream.vocabulary.kept[0].texts) == 1 and not scorer.stream.vocabulary.words
    assert found == scores("model", "many.csv") and min(found) > 0


@pytest.mark.parametrize(
    "cells, kind",
    [
        ([f"order {k} was late" for k in range(10)], "text"),
        ([f"order {k} was late" for k in range(9)], "categories"),
        ([f"order {k % 20} was late" for k in range(40)], "text"),
        ([f"order {k % 20} was late" for k in range(41)], "categories"),
        ([f"order {k % 101} was late" for k in range(900)], "text"),
        ([f"order {k % 100} was late" for k in range(900)], "categories"),
        ([f"Ann No{k}" for k in range(40)], "text"),
        ([f"Ann No{k % 30}" for k in range(40)], "categories"),
        ([f"id-{k}-a-b" for k in range(40)], "left out"),
        ([f"我的卡还没有到{chr(0x4E00 + k)}" for k in range(40)], "text"),
    ],
)
def test_what_is_taken_for_free_text(cells, kind):
    write("t.csv", table(cells).assign(x=1).to_csv(index=False))
    assert sps_json("inspect", "t.csv", "--preset", "auto")["columns"][0]["kind"] == kind
