"""The vectors, and the grading of answers to them."""

import json

import jsonschema
import numpy as np
import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.cli import main
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.subject import NotOffered, Subject
from fbfgs_conformance.vectors import generate
from fbfgs_conformance.wrong import MISTAKES
from fbfgs_ref.interop import backends

from .support import DATA

VECTORS = vectors.load()
SAMPLE = DATA / "answers-v1.json"


def answers_of(adapter):
    subject, answers = Subject(adapter, backends.load("numpy"), "float64"), {}
    for vector in VECTORS:
        try:
            answers[vector["id"]] = vectors.answer(subject, vector)
        except NotOffered:
            continue
    content = {"format_version": 1, "dtype": "float64", "answers": answers}
    return json.dumps(content, default=np.ndarray.tolist)


@pytest.fixture
def graded(tmp_path, capsys):
    def grade(content):
        path, report = tmp_path / "answers.json", tmp_path / "report.json"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            code = main(["--answers", str(path), "--report", str(report)])
        except SystemExit as refusal:
            return refusal.code, capsys.readouterr().err
        results = json.loads(report.read_bytes())["results"]
        return code, {r["case"].removeprefix("float64-"): r["outcome"] for r in results}

    return grade


def test_the_vectors_are_current():
    for name, text in generate.files().items():
        assert (vectors.DATA / name).read_text() == text, (
            "python -m fbfgs_conformance.vectors.generate"
        )


def test_the_vectors_follow_their_schema_and_are_exact_in_float32():
    schema = json.loads((vectors.DATA / "vectors.schema.json").read_bytes())
    for stage in vectors.STAGES:
        jsonschema.validate(
            json.loads((vectors.DATA / vectors.file_name(stage)).read_bytes()), schema
        )
    numbers = []
    for vector in VECTORS:
        inputs = {name: value for name, value in vector["inputs"].items() if name != "options"}
        json.loads(json.dumps(inputs), parse_float=lambda text: numbers.append(float(text)))
    np.testing.assert_array_equal(np.array(numbers, np.float32), numbers)
    assert {name for vector in VECTORS for name in vector["catches"]} <= set(MISTAKES)


def test_right_answers_pass(graded):
    assert graded(answers_of(Reference())) == (0, {vector["id"]: "passed" for vector in VECTORS})


@pytest.mark.parametrize(
    "name", [name for name, wrong in MISTAKES.items() if wrong.changes_a_number]
)
def test_the_vectors_alone_catch(graded, name):
    code, outcomes = graded(answers_of(MISTAKES[name]()))
    promised = [vector["id"] for vector in VECTORS if name in vector["catches"]]
    assert code == 1
    assert {outcomes[one] for one in promised} == {"failed"}


def test_every_field_of_every_answer_is_graded():
    for vector in VECTORS:
        right = json.loads(SAMPLE.read_bytes())["answers"][vector["id"]]
        for name in vector["expected"]:
            off = "STALLED" if name == "status" else np.array(right[name]) + 1e4
            for wrong in (off, None):
                with pytest.raises(AssertionError, match=name if name != "calls" else None):
                    vectors.grade(vector, right | {name: wrong}, "float32")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_of_format_1_opens_in_any_encoding(graded, encoding):
    content = SAMPLE.read_text().replace("\n", "\r\n").replace("fbfgs_ref", "Zoë’s port")
    outcomes = graded(content.encode(encoding))[1]
    assert {outcomes[one] for one in json.loads(content)["answers"]} == {"passed"}


def test_missing_answers_are_not_passes(graded):
    content = json.loads(answers_of(Reference()))
    del content["answers"]["escape-c"]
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
