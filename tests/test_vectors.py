"""The vectors, and the grading of answers to them."""

import json
from functools import cache
from hashlib import sha256

import jsonschema
import numpy as np
import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.cli import main
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.tools.complete_vectors import completed
from fbfgs_conformance.vectors.grading import grade
from fbfgs_conformance.wrong import MISTAKES

from .answering import answers_of
from .support import DATA

VECTORS = vectors.load()
SAMPLE = DATA / "answers-v1.json"
SAMPLE_OF_SET_2 = DATA / "answers-set-2.json"
SET_3 = "b123482e2befbf012c0ea36a7addf196b042428edb3d36132bf79e14bc74aca4"
SET_1_AS_RELEASED = {
    "1-rescale.json": "e90114843f698862e1b28ac2f50670fcd51072e94866953b3f64ffbe0c46430d",
    "2-grow.json": "b87740fbdfbccb6d40dc5df152b28f5aeae6175afa6f362e3e171f363d12a866",
    "3-truncate.json": "b71ea2794d13326b6e47d68ab765a499d88cc1e5c1554e6f0e018fd8d80f4750",
    "4-apply.json": "412e15b995aa9d97dbfa2bfa151e1f182b10dfc15e71064f30d4d3725f6615ba",
    "5-escape.json": "485a4cf5a7a07e498c196947446d203b89f2e9ad2d5eb8d9dd57fcd9743993c2",
    "6-search.json": "9516b22c5843fb79e7bcab1d648cfab319b23489875f9765d393a8cff5897978",
    "7-step.json": "ef8b8e7a9d5ffb57fd543cd59e2c773499af05dc95417c39fd17a6191e0d3e2e",
    "8-run.json": "8bc4bb17070109ca971eb4a91fbdee6e180fd7a6000c6d34599430e2bb1d4689",
}


@cache
def right_answers(dtype):
    return json.dumps(answers_of(Reference(), dtype, VECTORS))


@pytest.fixture
def graded(tmp_path, capsys):
    def grade_file(content):
        path, report = tmp_path / "answers.json", tmp_path / "report.json"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            code = main(["--answers", str(path), "--report", str(report)])
        except SystemExit as refusal:
            return refusal.code, capsys.readouterr().err
        results = json.loads(report.read_bytes())["results"]
        return code, {r["case"].partition("-")[2]: r["outcome"] for r in results}

    return grade_file


def test_the_files_are_as_the_tool_writes_them():
    for stage in vectors.STAGES:
        text = vectors.file_text(stage, vectors.LATEST_SET, list(map(completed, VECTORS)))
        assert (vectors.DATA / vectors.file_name(stage)).read_text() == text


@pytest.mark.parametrize("stage", vectors.STAGES[:5])
def test_the_tool_computes_the_stored_answers_again(stage):
    """Some vectors of the later sets have a tolerance that was worked out for their own case."""
    for vector in (one for one in vectors.load(1) if one["stage"] == stage):
        assert completed({key: one for key, one in vector.items() if key != "expected"}) == vector


def test_no_vector_changes_by_accident():
    """If this fails, make sure that every answer which used to pass still does."""
    assert sha256(json.dumps(vectors.load(3)).encode()).hexdigest() == SET_3


def test_the_vectors_follow_their_schema_and_are_exact_in_float32():
    schema = json.loads((vectors.DATA / "vectors.schema.json").read_bytes())
    for stage in vectors.STAGES:
        jsonschema.validate(
            json.loads((vectors.DATA / vectors.file_name(stage)).read_bytes()), schema
        )
    numbers = []
    for vector in filter(lambda vector: vectors.is_for(vector, "float32"), VECTORS):
        inputs = {name: value for name, value in vector["inputs"].items() if name != "options"}
        json.loads(json.dumps(inputs), parse_float=lambda text: numbers.append(float(text)))
    np.testing.assert_array_equal(np.array(numbers, np.float32), numbers)
    assert {name for vector in VECTORS for name in vector["catches"]} <= set(MISTAKES)


def test_set_1_is_exported_as_it_was_released(tmp_path):
    vectors.export(tmp_path)
    digests = {file.name: sha256(file.read_bytes()).hexdigest() for file in tmp_path.glob("?-*")}
    assert digests == SET_1_AS_RELEASED


@pytest.mark.parametrize("dtype", vectors.DTYPES)
def test_right_answers_pass(graded, dtype):
    ids = [vector["id"] for vector in VECTORS if dtype in vector["tolerance"]]
    assert graded(right_answers(dtype)) == (0, dict.fromkeys(ids, "passed"))


def spoilt(vector, name, right, dtype):
    """Values of one field that must all fail."""
    expected = vector["expected"][name]
    excluded = expected.get("none_of", []) if isinstance(expected, dict) else []
    if expected is None:
        return [1.0]
    if excluded or name == "status":
        return [None, *(excluded or ["STALLED"])]
    if name == "iterates" and not right:
        return [None, [vector["inputs"]["x"]]]
    values = np.array(right)
    far = 1e4 * (np.abs(values).max() + vector["tolerance"][dtype].get(name, 0)) or 1
    if name in ("calls", "nfev", "nit"):
        far = 10**6
    wrong = [None, (values + far).tolist()]
    if name == "iterates":
        wrong.append(right[1:])
        values[0] += (values[0] - vector["inputs"]["x"])[::-1]  # x may still be the last of them
        wrong.append(values.tolist())
    return wrong


@pytest.mark.parametrize("dtype", vectors.DTYPES)
def test_every_field_of_every_answer_is_graded(dtype):
    answers, accepted = json.loads(right_answers(dtype))["answers"], []
    for vector in filter(lambda vector: vectors.is_for(vector, dtype), VECTORS):
        right = answers[vector["id"]]
        for name in vector["expected"]:
            with pytest.raises(AssertionError):
                grade(vector, {key: one for key, one in right.items() if key != name}, dtype)
            for wrong in spoilt(vector, name, right[name], dtype):
                try:
                    grade(vector, right | {name: wrong}, dtype)
                    accepted.append((vector["id"], name, wrong))
                except AssertionError as error:
                    named = name in str(error) or name in ("calls", "iterates")
                    accepted += [] if named else [(vector["id"], name, str(error))]
    assert accepted == []


def test_a_file_that_names_no_set_is_graded_on_set_1_and_told_of_a_stronger(graded, capsys):
    ids = json.loads(SAMPLE.read_bytes())["answers"]
    assert graded(SAMPLE.read_bytes()) == (0, dict.fromkeys(ids, "passed"))
    assert "to set 1, and set 2 is stronger" in capsys.readouterr().out


def test_answers_to_set_1_are_incomplete_for_set_2(graded):
    assert graded(json.dumps(json.loads(SAMPLE.read_bytes()) | {"set": 2}))[0] == 3


def test_stored_answers_to_set_2_still_pass(graded):
    code, outcomes = graded(SAMPLE_OF_SET_2.read_bytes())
    answered = json.loads(SAMPLE_OF_SET_2.read_bytes())["answers"]
    assert (code, {outcomes[one] for one in answered}) == (3, {"passed"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_of_format_1_opens_in_any_encoding(graded, encoding):
    content = SAMPLE.read_text().replace("\n", "\r\n").replace("fbfgs_ref", "Zoë’s port")
    outcomes = graded(content.encode(encoding))[1]
    assert {outcomes[one] for one in json.loads(content)["answers"]} == {"passed"}


def test_missing_answers_are_not_passes(graded):
    content = json.loads(right_answers("float64"))
    del content["answers"]["escape-c"]
    code, outcomes = graded(json.dumps(content))
    assert (code, outcomes["escape-c"]) == (3, "not implemented")  # the rest of C is answered
    for vector in filter(lambda vector: vector["optional"], VECTORS):
        content["answers"].pop(vector["id"], None)
    code, outcomes = graded(json.dumps(content))
    assert (code, outcomes["escape-c"]) == (0, "not implemented (optional)")
    content["answers"]["grow-two"] = None
    code, outcomes = graded(json.dumps(content))
    assert (code, outcomes["grow-two"]) == (3, "not implemented")
    assert graded(json.dumps(content | {"answers": {}}))[0] == 3


@pytest.mark.parametrize(
    "L", ["[[NaN]]", "[[null]]", "[[1e999]]", f"[[{10**400}]]", "[[1], []]", "[]"]
)
def test_numbers_that_are_no_numbers_fail(graded, L):
    content = json.loads(SAMPLE.read_bytes())
    content["answers"]["grow-one"]["L"] = "HERE"
    code, outcomes = graded(json.dumps(content).replace('"HERE"', L))
    assert (code, outcomes["grow-one"]) == (1, "failed")


HEAD = '{"format_version": 1, "dtype": "float64", "answers": '
MALFORMED = {
    "the file is empty": "",
    "line 2, column 14: not JSON": HEAD + '\n{"grow-one": }}',
    "'format_version' is a required property": "{}",
    "is not of type 'object'": "[1]",
    "upgrade fbfgs-ref": '{"format_version": 2}',
    "has set 99, and this release reads up to": HEAD + '{}, "set": 99}',
    "has set 99.0, and": HEAD + '{}, "set": 99.0}',
    "$.set: 0 is less than": HEAD + '{}, "set": 0}',
    "$.set: '2' is not of type": HEAD + '{}, "set": "2"}',
    "did you mean grow-one": HEAD + '{"grow-on": {}}}',
    "'grow-one' appears twice": HEAD + '{"grow-one": {}, "grow-one": {}}}',
    "L[0][0]: '1' is not of type": HEAD + '{"grow-one": {"L": [["1"]]}}}',
    "nested too deeply": "[" * 100_000,
    "the limit is 10 MB": " " * 10_000_001,
    "line 1: byte 2 is not valid utf-8": b'{"\xe9": 1}',
}


@pytest.mark.parametrize("words", MALFORMED)
def test_a_malformed_file_names_the_cause_and_the_place(graded, words):
    code, message = graded(MALFORMED[words])
    assert code == 2
    assert words in message
    assert "answers.json" in message


# For each place: the text with HERE in it, the exit code, and what is said.
FLOODED = {
    "field": ('{"grow-one": {"S": HERE}}', 1, "S has shape"),
    "status": ('{"run-b-solves": {"status": HERE}}', 2, "is not of type 'string'"),
    "unknown field": ('{"grow-one": {"notes": HERE}}', 1, "the answer has no S"),
    "answer": ('{"grow-one": HERE}', 2, "is not of type 'object'"),
    "ids": ("{KEYS}", 2, "unknown vector '0'"),
    "fields": ('{"grow-one": {KEYS}}', 1, "the answer has no S"),
    "word": ('{"run-b-solves": {"status": "HERE"}}', 1, "expected CONVERGED"),
}


@pytest.mark.parametrize("place", FLOODED)
def test_9_mb_of_tiny_lists_get_a_short_and_clear_reply(graded, capsys, place):
    text, expected_code, words = FLOODED[place]
    if "KEYS" in text:
        text = text.replace("KEYS", ",".join(f'"{k}":[]' for k in range(760_000)))
    code, refusal = graded(HEAD + text.replace("HERE", f"[{'[],' * 3_000_000}[]]") + "}")
    said = refusal if code == 2 else capsys.readouterr().out
    assert code == expected_code
    assert words in said
    assert len(said) < 3000
