"""For each thing that excuses a case, a wrong port cannot use it, and a right one still can."""

import json
import shlex
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.adapter import Options
from fbfgs_conformance.cli import main
from fbfgs_conformance.oracles.tolerances import Mismatch
from fbfgs_conformance.outcomes import CaseResult, Outcome, Unjudgeable
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.runner import command, plugin
from fbfgs_conformance.runner.report import Report
from fbfgs_conformance.subjects.errors import is_written_by_the_port
from fbfgs_conformance.subjects.offers import NotOffered, Offers
from fbfgs_conformance.subjects.subject import Subject
from fbfgs_conformance.vectors import answers
from fbfgs_ref import _backends as backends

from .support import DATA, PYTEST, ROOT, bowl, conformance, with_outcome, write_port

X, B = np.zeros(2), Options()
C, L, C_FIT = Options("C"), Options("L"), Options("C", secant_fit=True)
FAILED, MISSING, LEFT_OUT = Outcome.FAILED, Outcome.MISSING, Outcome.LEFT_OUT


def subject_of(**methods):
    port = type("Port", (), {name: staticmethod(one) for name, one in methods.items()})()
    port.extensions = ("L",)
    return Subject(port, backends.load("numpy"), "float64")


def refuse(*arguments):
    raise NotImplementedError("not here")


def fate_of_a_refusal(declared, answered, refused, order):
    """Each request is a method, options and a dtype, and has a case of its own."""
    results = []
    for action, (method, options, dtype) in [*((id, one) for one in answered), (refuse, refused)]:
        subject = replace(subject_of(**{method: action}), dtype=dtype)
        results.append(CaseResult("numpy", "alpha", "check", str(len(results)), [], Outcome.PASSED))
        try:
            subject.call(method, options)
        except NotOffered as lack:
            results[-1].outcome = LEFT_OUT if lack.optional else MISSING
        subject.replies.move_to(results[-1])
    Offers(declared).enforce(results[::order])
    return results[-1].outcome


def step(options=B, dtype="float64"):
    return "step", options, dtype


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("declared", "answered", "refused", "outcome"),
    [
        ([], [step()], step(C), LEFT_OUT),
        (["C"], [step()], step(C), FAILED),
        (["L"], [step()], step(L), FAILED),
        ([], [step(), ("memory", C, "float64")], step(C), FAILED),
        ([], [step()], step(), FAILED),
        ([], [step(Options(secant_fit=True))], step(Options(reorder=True)), LEFT_OUT),
        ([], [step(C), step(Options(secant_fit=True))], step(C_FIT), LEFT_OUT),
        ([], [step(C_FIT), ("memory", B, "float64")], ("memory", C_FIT, "float64"), FAILED),
        (["float32"], [step()], step(dtype="float32"), FAILED),
        ([], [step(C), step(dtype="float32")], step(C, "float32"), FAILED),
        ([], [("published", None, "float64")], ("published", None, "float64"), FAILED),
        # Version C may refuse `reorder`, or may ignore it without offering it elsewhere.
        (["C", "reorder"], [step()], step(replace(C, reorder=True)), LEFT_OUT),
        ([], [step(), step(replace(C, reorder=True))], step(Options(reorder=True)), LEFT_OUT),
        # These are partly written.
        ([], [step(), ("memory", Options("A"), "float64")], step(Options("A")), MISSING),
        (["L"], [("memory", B, "float64")], step(L), MISSING),
    ],
)
def test_a_port_may_refuse_only_what_it_lacks(declared, answered, refused, outcome, order):
    assert fate_of_a_refusal(declared, answered, refused, order) is outcome


SHY = """\
from fbfgs_conformance.reference import Reference
class Port(Reference):
    extensions = ()
    def memory(self, pairs, options):
        if options.version == "C":
            raise NotImplementedError("no C")
        return super().memory(pairs, options)
"""


@pytest.mark.parametrize("way", ["command", "xdist", "exec"])
def test_a_later_answer_fails_an_earlier_refusal(tmp_path, way):
    (tmp_path / "port.py").write_text(SHY)
    served = shlex.join([sys.executable, str(ROOT / "tests" / "exec_port.py"), "port:Port"])
    arguments = ["--exec", served] if way == "exec" else ["--impl", "port:Port"]
    arguments += [f"--only=*/float64-{name}" for name in ("truncate-c", "grow-one", "escape-c")]
    by = {"by": (*PYTEST, "-n", 2)} if way == "xdist" else {}
    first = conformance(*arguments, cwd=tmp_path, **by)
    (failure,) = with_outcome(first.report, "failed")
    assert (first.code, failure["case"]) == (1, "float64-truncate-c")
    if way == "command":
        assert conformance(*shlex.split(failure["repeat"])[1:], cwd=tmp_path).code == 1


def test_declarations_are_read_once_and_the_reference_makes_them_all():
    class Port(Reference):
        dtypes = ("float64", "float32")
        published = refuse

        def rescale(self, s, y):
            Port.dtypes = ("float64",)
            return super().rescale(s, y)

    results = command.check(Port(), only=["*-rescale-plain", "tables-stable/*/*ARWHEAD*"])
    assert {(r.claim, r.outcome) for r in results} == {
        ("vectors-rescale", Outcome.PASSED),
        ("tables-stable", FAILED),
    }


def test_a_declared_version_may_not_be_refused_where_its_run_goes_badly():
    class Port(Reference):
        def minimize(self, *arguments):
            result = super().minimize(*arguments)
            return result if result["status"] == "CONVERGED" else refuse()

    results = command.check(Port(), only=["hard-inputs/unbounded_below/*-L", "bounds/plane*"])
    assert {(r.claim, r.outcome) for r in results} == {
        ("hard-inputs", FAILED),
        ("bounds", Outcome.PASSED),
    }


def test_an_array_librarys_error_is_no_refusal():
    import torch

    for accident in (torch.empty(2, device="meta").cpu, lambda: np.ma.zeros(2).tofile(None)):
        with pytest.raises(NotImplementedError):
            subject_of(apply=lambda *_, act=accident: act()).apply([], X, C)


def test_a_compiled_port_may_refuse():
    stopped = (one for one in ())  # its `throw` raises from native code
    with pytest.raises(NotOffered):
        subject_of(apply=lambda *_: stopped.throw(NotImplementedError)).apply([], X, C)


@pytest.mark.parametrize(
    "signal",
    [Unjudgeable("hm"), NotOffered("hm", True)],
    ids=lambda signal: type(signal).__name__,
)
def test_a_port_cannot_raise_the_suites_own_excuses(signal):
    def rescale(s, y):
        raise signal

    with pytest.raises(AssertionError, match="rescale raised"):
        subject_of(rescale=rescale).rescale(X, X)


def test_a_port_cannot_swallow_what_fun_finds():
    def search(fun, x, p):
        with pytest.raises(AssertionError):
            fun(x.astype("float32"))

    with pytest.raises(AssertionError, match="ARR-1"):
        subject_of(search=search).search(bowl, X, X)


def test_an_adapter_in_this_process_cannot_hide_its_arrays():
    class Port(Reference):
        shares_memory = False

    results = command.check(Port(), only=["table-1/one_vector_for_each_unit_of_m/float64-B"])
    assert [result.outcome for result in results] == [Outcome.PASSED]


@pytest.mark.parametrize("backend", ["numpy", "a GPU"])
def test_a_ports_own_words_make_no_device_error(monkeypatch, backend):
    class Port(Reference):
        def rescale(self, s, y):
            if backend == "numpy":
                getattr(s, "CUDA error: out of memory")  # this one comes from native code
            raise RuntimeError("CUDA error: out of memory")

    if backend != "numpy":
        card = replace(backends.load("numpy"), hardware=backend)
        monkeypatch.setattr(backends, "load", lambda name: card)
    assert {result.outcome for result in command.check(Port(), only=["*-rescale-plain"])} == {
        FAILED
    }


def test_a_librarys_error_is_not_the_ports():
    for fails in (lambda: np.linalg.inv(np.zeros((2, 2))), lambda: X @ np.zeros(3)):
        with pytest.raises(ValueError) as caught:  # noqa: PT011
            fails()
        assert not is_written_by_the_port(caught.value)


def verdict(passed, unjudged=0, unjudgeable=0, steps=(0, 0)):
    case = CaseResult("numpy", "alpha", "check", "case", [], Outcome.PASSED)
    left = replace(case, outcome=Outcome.UNJUDGED)
    results = [replace(case, steps_judged=steps[0], steps=steps[1]), *[case] * (passed - 1)]
    results += [left] * unjudged + [replace(left, unjudgeable=True)] * unjudgeable
    return Report("port", [], {"numpy": {}}, 1, results).verdict


def test_the_limits_on_what_is_not_judged():
    assert verdict(5, 10, 99) == verdict(2000, 20) == "PASS"
    assert verdict(5, 11) == verdict(2000, 21) == "INCOMPLETE"
    assert verdict(1, steps=(0, 499)) == verdict(1, steps=(250, 500)) == "PASS"
    assert verdict(1, steps=(249, 500)) == "INCOMPLETE"


CHECK = """\
import pytest
from fbfgs_conformance.checks.cases import float64
from fbfgs_conformance.outcomes import Unjudged
@float64
@pytest.mark.claim("referee", ["LS-1", "LS-2"])
@pytest.mark.parametrize("when", ["before", "after", "wrong"])
def test_it(subject, when, record_property):
    if when != "before":
        subject.rescale([1], [1])
    record_property("steps", (subject.seed, 10))
    error = AssertionError("wrong") if when == "wrong" else Unjudged(when)
    error.requirements = ["LS-2"]
    raise error
"""


def test_what_a_check_tells_the_report(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "checks"
    folder.mkdir()
    shutil.copy(plugin.CHECKS / "pytest.ini", folder)
    (folder / "test_telling.py").write_text(CHECK)
    monkeypatch.setattr(plugin, "CHECKS", folder)
    monkeypatch.setattr(command, "SECONDS_BETWEEN_LINES", 0)
    main(["--seed=7", f"--report={tmp_path / 'report.json'}"])
    report, said = json.loads((tmp_path / "report.json").read_bytes()), capsys.readouterr()
    before, after, wrong = report["results"]
    assert (before["unjudgeable"], after["unjudgeable"]) == (True, False)
    assert (wrong["requirements"], "--seed 7" in wrong["repeat"]) == (["LS-2"], True)
    assert (report["seed"], report["steps"]) == (7, {"numpy": {"judged": 21, "total": 30}})
    assert "the direction of 21 of 30 steps" in said.out
    assert "numpy: running referee, case 3 of 3" in said.err


def test_a_file_that_answers_part_of_a_feature_is_incomplete():
    content = answers.read(DATA / "answers-v1.json")
    of_c = [
        v["id"] for v in vectors.load(1) if v["inputs"].get("options", {}).get("version") == "C"
    ]
    for dropped, outcome in [(of_c[:1], MISSING), (of_c, LEFT_OUT)]:
        kept = {name: one for name, one in content["answers"].items() if name not in dropped}
        results = answers.grade(content | {"answers": kept})
        assert {result.outcome for result in results} == {Outcome.PASSED, outcome}


def test_an_answer_that_breaks_the_grader_fails(monkeypatch):
    monkeypatch.setattr(answers, "grade_answer", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    results = answers.grade(answers.read(DATA / "answers-v1.json"))
    assert [r.case for r in results if r.outcome is not FAILED] == ["float64-rescale-negative"]


class Unprintable(AssertionError):
    def __str__(self):
        raise TypeError


@pytest.mark.parametrize(
    "error",
    [
        Mismatch("x", np.nan, np.nan),
        Mismatch("x", np.inf, np.inf),
        Unprintable(),
        OSError("\udc80"),
    ],
    ids=["NaN", "infinity", "unprintable", "surrogate"],
)
def test_any_failure_can_be_written(error):
    result = CaseResult("numpy", "alpha", "check", "case", ["DIR-2"])
    with pytest.raises(type(error)) as caught:
        raise error
    result.fail(caught.value)
    report = Report("port", [], {"numpy": {}}, 1, [result]).as_json()
    assert b'"FAIL"' in json.dumps(report, allow_nan=False, ensure_ascii=False).encode()


@pytest.mark.parametrize("by", [("-m", "fbfgs_conformance"), PYTEST], ids=["command", "pytest"])
def test_a_port_that_calls_os_exit_fails_its_case(tmp_path, by):
    ended = conformance(*write_port(tmp_path, "os._exit(0)"), cwd=tmp_path, by=by)
    assert (ended.code, ended.report["totals"]["failed"]) == (1, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="the C library has another name there")
@pytest.mark.parametrize(
    "mischief",
    [
        "ctypes.CDLL(None).exit(0)",
        "import atexit; atexit.register(ctypes.CDLL(None)._exit, 0); return s, y",
    ],
    ids=["in a case", "after the verdict"],
)
def test_native_code_cannot_set_the_commands_exit_code(tmp_path, mischief):
    assert conformance(*write_port(tmp_path, mischief), cwd=tmp_path).code == 1
