"""Ports that never end."""

import os
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from fbfgs_conformance.reference import Reference
from fbfgs_conformance.runner import command, judge

from .support import PYTEST, conformance, with_outcome, write_port

LIMIT = 1


TWO_CASES = ["alpha/exact_on_a_quadratic/*-B", "*/vector/float64-rescale-plain"]


def swallows_exceptions(fun, x):
    while True:
        with suppress(Exception):
            sum(range(1000))


def sleeps(fun, x):
    time.sleep(999)


def calls_fun(fun, x):
    while True:
        fun(x)


def calls_fun_from_a_thread(fun, x):
    with ThreadPoolExecutor() as pool:
        pool.submit(calls_fun, fun, x)


def carries_on_after_the_limit(fun, x):
    with suppress(BaseException):
        time.sleep(999)


def turns_the_limit_into_an_error(fun, x):
    try:
        time.sleep(999)
    except BaseException as error:
        raise RuntimeError("the callback failed") from error


def reads(fun, x):
    reader, writer = os.pipe()
    with open(reader) as pipe, open(writer, "w"):
        pipe.read()


@pytest.mark.parametrize(
    "hang",
    [
        swallows_exceptions,
        sleeps,
        calls_fun,
        calls_fun_from_a_thread,
        carries_on_after_the_limit,
        turns_the_limit_into_an_error,
        pytest.param(reads, marks=pytest.mark.skipif(os.name != "posix", reason="needs signals")),
    ],
)
def test_a_hang_fails_its_case_once_and_the_run_goes_on(hang):
    calls = []

    class Port(Reference):
        def escape(self, fun, x, pairs, options):
            calls.append(x)
            if len(calls) >= 3:
                hang(fun, x)
            return super().escape(fun, x, pairs, options)

    later, hung = command.check(Port(), only=TWO_CASES, time_limit=LIMIT)
    assert (hung.outcome, later.outcome, len(calls)) == ("failed", "passed", 3)
    assert "time limit of 1 s" in hung.detail


def test_a_port_that_hangs_everywhere_is_given_up(monkeypatch):
    monkeypatch.setattr(judge, "SHORT_SECONDS", 0.01)

    class Port:
        def minimize(self, *arguments):
            time.sleep(999)

    results = command.check(Port(), only=["hard-inputs"], time_limit=LIMIT)
    results = [result for result in results if "extensions lack" not in result.detail]
    assert [result.outcome for result in results] == ["failed"] * 2 + ["not run"] * len(results[2:])
    assert results[2].detail == "stopped after 0.01 s, as earlier cases timed out"
    assert results[20].detail == "20 earlier cases timed out"


@pytest.mark.skipif(sys.platform != "linux", reason="relies on glibc's mutexes")
def test_a_hang_in_native_code_is_named(tmp_path):
    def stuck(library, *way):
        folder = tmp_path / f"{library}{len(way)}"
        folder.mkdir()
        lock = f"ctypes.{library}(None).pthread_mutex_lock(mutex)\n"
        port = write_port(folder, "mutex = ctypes.create_string_buffer(64)\n" + 2 * lock)
        return conformance(*port, "--time-limit", LIMIT, cwd=folder, **dict(way))

    ways = [("CDLL",), ("CDLL", ("by", PYTEST)), ("PyDLL",), ("PyDLL", ("by", PYTEST))]
    with ThreadPoolExecutor(len(ways)) as pool:  # each of them only waits
        runs = list(pool.map(lambda way: stuck(*way), ways))
    for ended in runs:
        assert ended.code == 1
        assert "numpy/vectors-rescale/vector/float64-rescale-plain" in ended.text
        assert "time limit of 1 s" in ended.text
    for ended in runs[:2]:  # the other two hold the GIL, so no report can be written
        assert ended.report["verdict"] == "FAIL"
        assert "\nFAIL: 1 failed" in ended.text


def test_a_process_that_hangs_shows_its_standard_error_and_can_be_repeated(tmp_path):
    (tmp_path / "a port.py").write_text(
        "import json, sys, time\n"
        "hello = {'type': 'hello', 'protocol': 1, 'name': 'sleeper', 'dtypes': ['float64']}\n"
        "print(json.dumps(hello), flush=True)\n"
        "for request in map(json.loads, sys.stdin):\n"
        "    if request['method'] != 'ping':\n"
        "        print('one line\\nanother', file=sys.stderr, flush=True)\n"
        "        time.sleep(999)\n"
        "    print(json.dumps({'type': 'result', 'id': request['id'], 'result': {}}), flush=True)\n"
    )
    command = subprocess.list2cmdline([sys.executable, "a port.py"])
    first = conformance(
        "--exec", command, "--only", "*-rescale-plain", "--time-limit", 1, cwd=tmp_path
    )
    assert "conformance of sleeper" in first.text
    assert "(--time-limit)\n  standard error: one line\n  another\n" in first.text
    (failure,) = with_outcome(first.report, "failed")
    again = conformance(*shlex.split(failure["repeat"])[1:], cwd=tmp_path)
    assert [result["detail"] for result in again.report["results"]] == [failure["detail"]]
