import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import jsonschema
import numpy as np
import psutil
import pytest

from fbfgs_conformance.adapter import DEFAULT, Options
from fbfgs_conformance.process import Process, conversation
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.vectors import DATA as VECTOR_DATA

from .support import ROOT, bowl

SCHEMA = VECTOR_DATA / "protocol.schema.json"
pytestmark = pytest.mark.skipif(os.name != "posix", reason="the commands are written for sh")

X = np.array([3.0, 4.0])
PAIRS = [(X, 2 * X), (X[::-1], X)]
HELLO = '{"type":"hello","protocol":1,"name":"canned","dtypes":["float64"]}'
PONG = '{"type":"unsupported","id":2,"message":""}'
CALLS = {
    "rescale": (X, 2 * X),
    "memory": (PAIRS, Options()),
    "apply": (PAIRS, X, Options("C")),
    "escape": (bowl, X, PAIRS, Options("A")),
    "search": (bowl, X, -X),
    "step": (bowl, X, [], Options()),
    "minimize": (bowl, X, Options(max_iter=5, max_eval=50), lambda x: None),
    "published": (bowl, X, "L-BFGS", 8),
}


def port(*args):
    return shlex.join([sys.executable, str(ROOT / "tests" / "exec_port.py"), *args])


def canned(*lines, hello=HELLO, then="cat >/dev/null"):
    """A command that writes these lines whatever it is asked."""
    return f"echo oh dear >&2; printf '%s\\n' {shlex.join([hello, *lines])}; {then}"


def result(text, id=1):
    return f'{{"type":"result","id":{id},"result":{text}}}'


def ask(process, method):
    return getattr(process, method)(*CALLS[method])


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


class Late(BaseException):
    pass


@contextmanager
def time_limit(seconds):
    def late(*_):
        raise Late

    before = signal.signal(signal.SIGALRM, late)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def validate(message, part):
    schema = {"$ref": f"#/$defs/{part}", "$defs": json.loads(SCHEMA.read_bytes())["$defs"]}
    jsonschema.Draft202012Validator(schema).validate(message)


def test_every_method_gives_the_adapters_answer_and_follows_the_schema(tmp_path):
    jsonschema.Draft202012Validator.check_schema(json.loads(SCHEMA.read_bytes()))
    sent, received = tmp_path / "sent", tmp_path / "received"
    with Process(f"tee '{sent}' | {port(DEFAULT)} | tee '{received}'") as process:
        assert (process.name, process.dtypes) == ("Reference", ("float64", "float32"))
        for method in CALLS:
            remote, local = ask(process, method), ask(Reference(), method)
            np.testing.assert_equal(
                remote, {key: local[key] for key in remote} if method == "minimize" else local
            )
        assert process.search(lambda x: (np.nan, np.inf * x), X, X) is None
    process.close()
    methods = {}
    for message in map(json.loads, sent.read_text().splitlines()):
        validate(message, "from_suite")
        methods[message.get("id")] = message.get("method")
    for message in map(json.loads, received.read_text().splitlines()):
        validate(message, "from_port")
        if message["type"] == "result":
            validate(message["result"], f"{methods[message['id']]}_result")


def test_the_pages_example_is_a_true_exchange(tmp_path):
    page = (ROOT / "docs" / "exec.md").read_text(encoding="utf-8").partition("## An example")[2]
    hello, *lines = re.findall(r"^< (.*)", page, re.MULTILINE)
    with Process(canned(*lines, hello=hello, then=f"cat >'{tmp_path}/sent'")) as process:
        run = process.minimize(lambda x: (x @ x / 2, x), np.arange(2.0), Options(), lambda x: None)
        tau = process.search(lambda x: (np.inf, [np.nan]), np.array([2.0]), np.array([-1.0]))
    assert (run["status"], run["nfev"], tau) == ("CONVERGED", 2, None)
    assert (tmp_path / "sent").read_text().splitlines() == re.findall(
        r"^> (.*)", page, re.MULTILINE
    )


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_floats_come_back_bit_for_bit(dtype):
    info = np.finfo(dtype)
    drawn = np.frombuffer(np.random.default_rng(0).bytes(80_000), dtype)
    special = [np.nan, np.inf, -np.inf, -0.0, info.smallest_subnormal, info.max, 0.1]
    finite, special = drawn[np.isfinite(drawn)], np.array(special, dtype)
    with Process(port("echo")) as process:
        for x in (finite, special):
            assert process.rescale(x, x)[0].tobytes() == x.tobytes()
        for f in special:
            back = process.step(lambda x, f=f: (f, x), special, [], Options())
            assert back.tobytes() == f.tobytes() + special[1:].tobytes()


def test_harmless_differences_are_accepted():
    fields = '{"x":[3,-0],"fun":1E2,"jac":["-0",1e999],"status":"é","nit":3.0,"nfev":4,"more":0}'
    hello = "\ufeff" + HELLO.replace(":1,", ":1.0,") + "\r"
    with Process(canned(result(fields, id=1.0) + "\r", PONG, hello=hello)) as process:
        run = ask(process, "minimize")
    expected = {"x": [3, -0.0], "fun": 100, "jac": [-0.0, np.inf], "status": "é"}
    np.testing.assert_equal(run, expected | {"nit": 3, "nfev": 4})
    assert np.signbit([run["x"][1], run["jac"][0]]).all()
    assert isinstance(run["nit"], int)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (" ", "is empty"),
        ("./no-such-port", "code 127\nstandard error: .*no-such-port"),
        ("echo oh dear >&2; sleep 600", "no line in 1 seconds\nstandard error: oh dear\n.*flush"),
        ("exec sleep 600 >&-", "closed its standard output"),
        (canned(hello="Compiling"), "stray output.*'Compiling'\nstandard error: oh dear"),
        (canned(hello=PONG), "'unsupported', not hello"),
        (canned(hello='{"type":"hello","protocol":2}'), "protocol 2, and the suite speaks 1"),
        (canned(hello=HELLO.replace("float64", "f64")), r'dtypes is \["f64"\], not a list of'),
        (r"printf '\377\376{\0\n'", "not UTF-8"),
    ],
)
def test_a_port_that_does_not_greet_is_refused(command, cause, monkeypatch):
    if "no line" in cause:
        monkeypatch.setattr(conversation, "GREETING_SECONDS", 1)
    with pytest.raises(ValueError, match=cause):
        Process(command)


@pytest.mark.parametrize(
    ("method", "line", "cause"),
    [
        ("apply", "", "stray output"),
        ("apply", "[" * 5000, "stray output"),
        ("apply", '{"level":"info"}', 'no "type"'),
        ("apply", '{"type":"result",}', "malformed JSON"),
        ("apply", '{"type":"log"}', "unexpected type 'log'"),
        ("apply", '{"type":"result"}', 'has no "id"'),
        ("apply", '{"type":"error","id":1}', 'has no "message"'),
        ("apply", '{"type":"fun","id":1,"x":[1,2]}', "which apply may not call"),
        ("apply", result('{"Hg":[1,2]}', id=7), "a wrong id"),
        ("apply", result("[1,2]"), "not an object"),
        ("apply", result('{"hg":[1,2]}'), 'has no "Hg"'),
        ("apply", result('{"Hg":[1]}'), "Hg has length 1, not 2"),
        ("apply", result('{"Hg":{"0":1,"1":2}}'), "not a list"),
        ("apply", result('{"Hg":[1,NaN]}'), "a bare NaN is not JSON"),
        ("apply", result('{"Hg":[1,null]}'), r'Hg\[1\] is null, not a number.*"NaN"'),
        ("apply", result('{"Hg":[true,1]}'), r"Hg\[0\] is true"),
        ("apply", result('{"Hg":["1",1]}'), r'Hg\[0\] is "1"'),
        ("apply", result('{"Hg":[[1],[2]]}'), r"Hg\[0\] is \[1"),
        ("memory", result('{"S":[],"L":[]}'), "S is empty"),
        ("memory", result('{"S":[1,2],"L":[[1]]}'), r"S\[0\] is 1.0, not a list"),
        ("memory", result('{"S":[[1,2]],"L":[[1,0]]}'), r"L\[0\] has length 2, not 1"),
        ("memory", result('{"S":[[1,2]],"L":[[1],[0]]}'), "L has 2 rows"),
        ("search", result("{}"), 'has no "tau"'),
        ("search", '{"type":"fun","id":1,"x":[1,2,3]}', "fun message, x has length 3"),
        ("minimize", result('{"x":[1,2],"fun":0,"jac":[1,2],"status":"","nit":1.5}'), "nit is 1.5"),
        ("published", result('{"mark":16}'), "not a string"),
    ],
    ids=lambda text: text[:30],
)
def test_a_malformed_reply_is_named(method, line, cause):
    shown = f"{cause}.*\nstandard error: oh dear"
    with Process(canned(line)) as process, pytest.raises(AssertionError, match=shown):
        ask(process, method)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("crash", "exited with code 3"),
        ("abort", "SIGKILL"),
        ("mid-line", "code 3, in mid-line"),
        ("crash-after", "after the reply to minimize, the port exited"),
        ("stray", "stray output.*'debugging'"),
        ("stray-after", "after the reply to minimize.*stray output"),
        ("twice", "a second reply"),
        ("flood", "stray output"),
        ("endless-line", "a line of over"),
        ("endless-fun", "does not read the answers"),
        ("endless-callback", "past max_iter"),
    ],
)
def test_a_fault_fails_its_own_request_and_no_other(fault, cause):
    with Process(port("--fault", fault, "--on", "minimize")) as process:
        with pytest.raises(AssertionError, match=f"{cause}.*\nstandard error: about to fail"):
            ask(process, "minimize")
        assert ask(process, "rescale")[0] == pytest.approx(X / 50**0.5)


def test_an_error_or_a_lack_leaves_the_port_alive(tmp_path):
    command = f"echo >>'{tmp_path}/starts'; echo old news >&2; "
    with Process(command + port("echo", "--fault", "error", "--on", "step")) as process:
        with pytest.raises(NotImplementedError, match="no apply"):
            ask(process, "apply")
        with pytest.raises(AssertionError, match="out of luck\nstandard error: about to fail"):
            ask(process, "step")
        ask(process, "rescale")
    assert (tmp_path / "starts").read_text() == "\n"


def test_a_flood_of_standard_error_does_no_harm():
    with Process(port("--fault", "flood-stderr", "--on", "rescale")) as process:
        assert ask(process, "rescale")[0] == pytest.approx(X / 50**0.5)
    with pytest.raises(ValueError, match=r"noise\n\\x1b\[0mlast words") as caught:
        Process(r"(yes noise | head -n 1000000; printf '\033[0mlast words') >&2")
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize(
    ("fault", "hint"), [("hang", ""), ("no-flush", "flush"), ("no-newline", "did not end its line")]
)
def test_the_time_limit_keeps_its_cause(fault, hint, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with Process(port("--fault", fault, "--on", "memory")) as process:
        with pytest.raises(Late) as caught, time_limit(1):
            ask(process, "memory")
        assert re.match(f"standard error: about to fail.*\n.*{hint}", *caught.value.__notes__)
        ask(process, "rescale")


def test_a_write_to_a_port_that_does_not_read_can_be_interrupted():
    with Process(canned(then="sleep 600")) as process, pytest.raises(Late), time_limit(0.3):
        process.rescale(np.ones(100_000), np.ones(100_000))


def test_an_error_in_fun_is_raised_as_it_is():
    with Process(f"echo oh dear >&2; {port()}") as process:
        with pytest.raises(ZeroDivisionError) as caught:
            process.search(lambda x: 1 / 0, X, X)
        assert caught.value.__notes__ == ["standard error: oh dear"]
        assert ask(process, "search") > 0


@pytest.mark.parametrize(
    ("command", "starts"),
    [
        (canned(then="exit 3"), 1 + conversation.MOST_FAILED_STARTS),
        (f"mkdir once || exit 3; {canned(then='exit 3')}", 1 + conversation.MOST_FAILED_STARTS),
        (canned(PONG.replace("2", "1"), then="exit 3"), conversation.MOST_FAULTS),
    ],
    ids=["always crashes", "starts once", "answers the ping alone"],
)
def test_a_hopeless_port_is_not_restarted_for_ever(command, starts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Process(f"echo >>starts; {command}") as process:
        for _ in range(30):
            with pytest.raises(AssertionError, match=r"code 3\nstandard error: \w") as caught:
                ask(process, "rescale")
    assert str(caught.value).startswith("not tried")
    assert len(Path("starts").read_text()) == starts


def test_giving_up_spares_other_requests_and_those_that_once_worked(monkeypatch):
    monkeypatch.setattr(conversation, "MOST_FAULTS", 1)
    with Process(port("--fault", "crash", "--on", "memory")) as process:
        for cause in ("^in memory", "^not tried"):
            with pytest.raises(AssertionError, match=cause):
                ask(process, "memory")
        ask(process, "search")
        with pytest.raises(ZeroDivisionError):
            process.search(lambda x: 1 / 0, X, X)
        assert ask(process, "search") > 0


def test_the_suite_needs_no_standard_input():
    code = "import os, sys, fbfgs_conformance.process as p; os.close(0); p.Process(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, f"sleep 0.2; {canned()}"], check=True)


def stubborn(folder, then):
    """A port that ignores signals, with a child and, on Linux, an orphan in another session."""
    sleeper = "sh -c 'echo $$ >>pids; exec sleep 600'"
    orphan = f"setsid {sleeper}" if sys.platform == "linux" else sleeper
    family = f"trap '' INT TERM HUP; echo $$ >pids; {sleeper} | cat & ({orphan} &)"
    ready = "until [ $(wc -l <pids) -eq 3 ]; do sleep 0.01; done"
    return f"cd '{folder}'; {family}; {ready}; {canned(then=then)}"


def survivors(folder):
    return list(filter(psutil.pid_exists, map(int, (folder / "pids").read_text().split())))


def test_closing_leaves_nothing_running(tmp_path):
    with Process(stubborn(tmp_path, "sleep 600")):
        assert len(survivors(tmp_path)) == 3
    assert not survivors(tmp_path)


@pytest.mark.parametrize("then", ["read _; exit 3", "echo stray; sleep 600"])
def test_a_fault_leaves_nothing_running(then, tmp_path):
    with Process(stubborn(tmp_path, then)) as process:
        with pytest.raises(AssertionError, match=r"code 3|stray"):
            ask(process, "rescale")
        assert not survivors(tmp_path)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_nothing_outlives_the_suite(name, tmp_path):
    code = (
        "import signal, sys, numpy, fbfgs_conformance.process as p; x = numpy.ones(2);"
        # A shell starts its background jobs with SIGINT ignored, and nohup does so with SIGHUP.
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL);"
        "port = p.Process(sys.argv[1]); print(flush=True); port.rescale(x, x)"
    )
    command = [sys.executable, "-c", code, stubborn(tmp_path, "sleep 600")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as suite:
        try:
            suite.stdout.readline()
            assert len(survivors(tmp_path)) == 3
            os.killpg(suite.pid, signal.Signals[name])
            wait_until(lambda: not survivors(tmp_path))
        finally:
            suite.kill()
