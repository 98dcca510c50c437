"""A port that serves an adapter over the protocol of docs/exec.md, and misbehaves when told to."""

import argparse
import json
import os
import signal
import sys
import time

import numpy as np

from fbfgs_conformance.adapter import load, options_from

RESULTS = {
    "rescale": ["s", "y"],
    "memory": ["S", "L"],
    "apply": ["Hg"],
    "escape": ["alpha_v"],
    "search": ["tau"],
    "step": ["x"],
    "minimize": ["x", "fun", "jac", "status", "nit", "nfev"],
    "published": ["mark"],
    "batch": ["ask"],
    "tell": ["ask", "x", "fun", "jac", "status", "nit", "nfev"],
}


class Echo:
    def rescale(self, s, y):
        return s, y

    def step(self, fun, x, pairs, options):
        f, g = fun(x)
        return np.array([f, *g[1:]], x.dtype)


class Batches:
    """An adapter whose batch has become the protocol's two methods."""

    def __init__(self, adapter):
        self.adapter, self.extensions = adapter, [*getattr(adapter, "extensions", []), "batch"]

    def __getattr__(self, name):
        return getattr(self.adapter, name)

    def batch(self, x0, options):
        self.members = self.adapter.batch(x0, options)
        return self.members.ask()

    def tell(self, f, g):
        self.members.tell(f, g)
        return self.members.result() | {"ask": self.members.ask()}


def plain(value):
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if is_plain else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    return json.dumps(value) if isinstance(value, float) and not np.isfinite(value) else value


def write(line):
    sys.stdout.buffer.write(line)
    sys.stdout.buffer.flush()


def line_of(kind, **fields):
    return json.dumps(plain({"type": kind, **fields}), allow_nan=False).encode() + b"\n"


def answer(adapter, request):
    method, params, dtype, id = (request[key] for key in ("method", "params", "dtype", "id"))
    if not hasattr(adapter, method):
        return line_of("unsupported", id=id, message=f"no {method}")

    def call(kind, x):
        write(line_of(kind, id=id, x=x))
        return json.loads(input())

    def fun(x):
        value = call("fun", x)
        return float(value["f"]), np.array(value["g"], dtype)

    for key, value in params.items():
        if key == "pairs":
            params[key] = [(np.array(p["s"], dtype), np.array(p["y"], dtype)) for p in value]
        elif isinstance(value, list):
            params[key] = np.array(value, dtype)
        elif key == "options":
            params[key] = options_from(value)
    if method not in ("rescale", "memory", "apply", "batch", "tell"):
        params["fun"] = fun
    if method == "minimize":
        params["callback"] = lambda x: call("callback", x)
    try:
        found = getattr(adapter, method)(**params)
    except NotImplementedError as lack:
        return line_of("unsupported", id=id, message=str(lack))
    except Exception as error:
        return line_of("error", id=id, message=repr(error))
    if isinstance(found, dict):
        found = [found[key] for key in RESULTS[method]]
    values = found if len(RESULTS[method]) > 1 else [found]
    return line_of("result", id=id, result=dict(zip(RESULTS[method], values, strict=True)))


def forever(action):
    while True:
        action()


def hang():
    time.sleep(600)


# Each takes the right reply and the request's id.
FAULTS = {
    "crash": lambda reply, id: os._exit(3),
    "abort": lambda reply, id: os.kill(os.getpid(), signal.SIGKILL),
    "hang": lambda reply, id: hang(),
    "no-flush": lambda reply, id: sys.stdout.buffer.write(reply),
    "no-newline": lambda reply, id: write(reply.rstrip()),
    "mid-line": lambda reply, id: (write(reply[:10]), os._exit(3)),
    "stray": lambda reply, id: write(b"debugging\n" + reply),
    "stray-after": lambda reply, id: (write(reply), time.sleep(0.1), write(b"debugging\n")),
    "twice": lambda reply, id: write(reply * 2),
    "crash-after": lambda reply, id: (write(reply), os._exit(3)),
    "error": lambda reply, id: write(line_of("error", id=id, message="out of luck")),
    "flood": lambda reply, id: forever(lambda: write(b"debugging\n" * 1000)),
    "flood-stderr": lambda reply, id: (sys.stderr.write("noise\n" * 10**6), write(reply)),
    "endless-line": lambda reply, id: forever(lambda: write(b"x" * 10**5)),
    "endless-fun": lambda reply, id: forever(lambda: write(line_of("fun", id=id, x=[1, 2]))),
    "endless-callback": lambda reply, id: forever(
        lambda: (write(line_of("callback", id=id, x=[1, 2])), input())
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("adapter", nargs="?", default="fbfgs_conformance.right.plain:Plain")
    parser.add_argument("--fault", choices=FAULTS)
    parser.add_argument("--on", metavar="METHOD", help="where the fault strikes (default: always)")
    args = parser.parse_args()
    adapter = Echo() if args.adapter == "echo" else load(args.adapter)
    dtypes = getattr(adapter, "dtypes", ["float64", "float32"])
    name, adapter = (
        type(adapter).__name__,
        Batches(adapter) if hasattr(adapter, "batch") else adapter,
    )
    optional = "extensions", "stages", "largest_n", "largest_batch"
    declared = {key: getattr(adapter, key) for key in optional if hasattr(adapter, key)}
    write(line_of("hello", protocol=1, name=name, dtypes=dtypes, **declared))
    for line in sys.stdin:
        request = json.loads(line)
        reply = answer(adapter, request)
        if args.fault and args.on in (None, request["method"]):
            print(f"about to fail in {request['method']}", file=sys.stderr, flush=True)
            FAULTS[args.fault](reply, request["id"])
        else:
            write(reply)
