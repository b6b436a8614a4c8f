"""Each pair of options, on each kind of label, from each source and through each entry point.

Every way must give the same answer and warnings, or be refused by an option's name before any solving.
"""

import functools
import itertools
import re
import zlib
from unittest import mock

import numpy as np
import pytest
from entry_points import ENTRY_POINTS, Refusal, remove_outputs
from option_pairs import RUN_EXAMPLES, cases_of, choices, settings_of
from same_rows import KINDS, sources_of
from support import refusal

import sps_cli
from sps_cli.cli.options import READING
from sps_cli.cli.train import train as train_command
from sps_cli.problem.losses import make_loss
from sps_cli.settings import OPTIONS
from sps_cli.workflows.classifiers import Classifiers

QUICK_CASES = 12  # of each kind, without --slow
SHARDS = 8  # of each kind, so that the cores share them
# Sources store rows differently, so their sums round differently. A tight proof keeps that from showing.
TOLERANCE = 1e-11
SAME_SCORES = 2e-4
STEPS_BEFORE_CHAOS = 6  # of the published methods, in which rounding grows from step to step

by_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)


def completed(case, kind):
    """With a problem that is quickly and sharply solved, wherever the case leaves that open."""
    defaults = {"tol": TOLERANCE, "threads": 1}
    # A penalty that folds choose may fall either way in a near tie. test_meanings.py has that choice.
    has_default = case.keys() & {"preset", "relative_l2"} and case.get("preset") != "auto"
    has_penalty = case.keys() & {"l2", "c"} or has_default
    if kind.use != "none" and not has_penalty:
        defaults["l2"] = 0.05
    if case.get("method", "auto") != "auto" or case.get("preset") == "tuned" and "method" not in case:
        defaults["max_iter"] = STEPS_BEFORE_CHAOS
    return defaults | case


def assert_same(answer, expected, case):
    """The steps of a named method are fixed. Those of `auto` depend on the storage, and only its end is."""
    settings = settings_of(case)
    for key in ("rows", "features", "method"):
        assert answer.result[key] == expected.result[key], key
    if settings.method == "auto" and case.keys() & {"max_iter", "max_fev"}:
        assert_proofs_agree(answer.result, expected.result)
        return
    assert answer.warnings is None or sorted(answer.warnings) == sorted(expected.warnings)
    assert answer.result["converged"] == expected.result["converged"]
    assert answer.result["objective"] == pytest.approx(expected.result["objective"], rel=1e-6)
    if settings.method != "auto" or not make_loss(settings.loss).has_kinks:
        assert_same_predictions(answer, expected, settings.threshold or 0.0)
    elif settings.l2 != 0:  # with kinks, the objective can be flat along whatever l2 does not hold
        has_free_intercept = settings.intercept or settings.labels == "none"
        if has_free_intercept:
            assert centred(answer.scores) == pytest.approx(centred(expected.scores), abs=SAME_SCORES)
        else:
            assert_same_predictions(answer, expected, settings.threshold or 0.0)


def centred(scores):
    return scores - scores.mean(axis=0)


def assert_proofs_agree(*results):
    bounds = [result["lower_bound"] for result in results if result["lower_bound"] is not None]
    assert max(bounds, default=-np.inf) <= min(result["objective"] for result in results) + 1e-9


def assert_same_predictions(answer, expected, threshold):
    assert answer.scores == pytest.approx(expected.scores, rel=1e-9, abs=SAME_SCORES)
    if expected.probabilities is not None:
        assert answer.probabilities == pytest.approx(expected.probabilities, abs=10 * SAME_SCORES)
    if "test" in expected.result:
        for key in ("rows", "objective"):
            assert answer.result["test"][key] == pytest.approx(expected.result["test"][key], abs=SAME_SCORES)
    if answer.labels is not None:
        rivals = np.column_stack([expected.scores, np.full(len(expected.scores), threshold)])
        is_clear = np.diff(np.sort(rivals)).min(axis=1) > 2 * SAME_SCORES
        assert np.array(answer.labels)[is_clear].tolist() == np.array(expected.labels)[is_clear].tolist()


def names_an_option(message, options, entry):
    return any(re.search(rf"(?<![\w-]){entry.spelling(name)}(?![\w-])", message) for name in options)


def try_way(entry, source, case, kind, l2):
    """Returns the answer, or None after a proper refusal."""
    remove_outputs()
    with mock.patch.object(
        Classifiers, "solve_all", autospec=True, side_effect=Classifiers.solve_all
    ) as solving:
        try:
            return entry.answer(completed(case, kind), kind, source, l2)
        except Refusal as refused:
            assert not solving.called, f"it was refused after solving: {refused}"
            assert names_an_option(str(refused), [*case, "multilabel"], entry), str(refused)
    return None


def sources_for(case, sources):
    """Of the rare sources, each case gets one."""
    rare = [source for source in sources if source.is_rare]
    chosen = [rare[zlib.crc32(repr(case).encode()) % len(rare)]] if rare else []
    return [source for source in sources if not source.is_rare] + chosen


def problem_set_by(source, case):
    """Standardising leaves a table's categories alone, and cannot tell them among features made by hand."""
    may_standardise = case.get("standardise") or case.get("preset") == "auto"
    return "table" if may_standardise and source.has_categories else "features"


def check(case, kind, sources):
    """Returns whether the case was accepted. All ways must agree with the first, which is one of `train`."""
    sources = sources_for(case, sources)
    entry_points = [entry for entry in ENTRY_POINTS if entry.takes(completed(case, kind), kind)]
    ways = [(entry, source) for entry in entry_points for source in sources if entry.reads(source, case)]
    answers = []
    firsts = {}
    for entry, source in ways:
        try:
            l2 = answers[0].l2 if answers and answers[0] else case.get("l2", 1.0)
            answers.append(try_way(entry, source, case, kind, l2))
            assert (answers[-1] is None) == (answers[0] is None), "only some ways refuse"
            if answers[0]:
                assert_same(answers[-1], firsts.setdefault(problem_set_by(source, case), answers[-1]), case)
        except Exception as error:
            error.add_note(f"{entry.name} on {source.name} with {kind.name} and {completed(case, kind)}")
            raise
    return answers[0] is not None


@functools.cache
def all_cases(kind):
    return list(cases_of(kind))


@by_kind
def test_a_seeded_part_of_the_combinations(kind, tmp_path):
    sources = sources_of(kind, tmp_path)
    packed = (case for case in cases_of(kind, seed=1) if len(case) > 4)
    accepted = [check(case, kind, sources) for case in itertools.islice(packed, QUICK_CASES)]
    assert sum(accepted) > QUICK_CASES / 2


@pytest.mark.slow
@by_kind
@pytest.mark.parametrize("shard", range(SHARDS))
def test_all_combinations(kind, shard, tmp_path):
    sources = sources_of(kind, tmp_path)
    accepted = [check(case, kind, sources) for case in all_cases(kind)[shard::SHARDS]]
    assert sum(accepted) > len(accepted) / 2


@pytest.mark.slow
@by_kind
def test_the_cases_hold_every_pair(kind):
    cases = all_cases(kind)
    together = {frozenset(pair) for case in cases for pair in itertools.combinations(case.items(), 2)}
    in_packed_cases = {choice for case in cases if len(case) > 4 for choice in case.items()}
    for one, other in itertools.combinations(in_packed_cases, 2):
        assert one[0] == other[0] or frozenset((one, other)) in together
    assert set(choices(kind)) <= {choice for case in cases for choice in case.items()}


def test_every_option_of_the_shell_has_its_place():
    """A new one must join the cases, unless it only says where to read or what to show."""
    of_output = {"data", "output", "as_json", "plot", "strict", "quiet", "config", "checkpoint_every", "mpi"}
    known = {*OPTIONS, *RUN_EXAMPLES, *READING, "label_column", "group_column", "multilabel", *of_output}
    assert {parameter.name for parameter in train_command.params} <= known


def test_a_way_that_differs_is_found(tmp_path, monkeypatch):
    kind = KINDS[0]
    sources = sources_of(kind, tmp_path)
    assert check({"loss": "hinge", "calibrate": True}, kind, sources)
    monkeypatch.setattr("sps_cli.data.table_encoding._means", lambda data, width: np.zeros(width))
    with pytest.raises(AssertionError):
        check({"loss": "hinge", "calibrate": True}, kind, sources)


def test_the_ways_that_do_not_exist_are_refused_by_name(tmp_path):
    arrays, *_, table, parquet, converted = sources_of(KINDS[0], tmp_path)
    for source in (table, parquet, converted):
        assert "--multilabel" in refusal("train", source.path, "--multilabel")
    assert "-c" in refusal("tune", table.path, "-c", 1)
    assert "--loss one-class" in refusal("tune", table.path, "--loss", "one-class")
    with pytest.raises(sps_cli.InputError, match="neither c nor"):
        sps_cli.tune(*arrays.arguments, c=1)
