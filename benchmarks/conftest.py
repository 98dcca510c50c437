"""The benchmarks' options, what a saved run records, and the comparisons that end a run."""

import math
import os
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest

from fbfgs_ref import _backends as backends
from fbfgs_ref._engines.serial import api

from . import baseline, costs, counts, summary
from .cases import cases_of
from .parallel_solvers import home_of, peers
from .slowdown import slowed
from .solvers import OURS, peer

CASES = pytest.StashKey[list]()
COMPARED = pytest.StashKey[list]()  # the cases of the runs that --benchmark-compare names
LINES, FAULTS = pytest.StashKey[list](), pytest.StashKey[list]()
LIBRARIES = ("numpy", "scipy", "torch", "jax", "optax", "optimistix", "array-api-compat")
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A round of LONG_ROUND seconds outlasts a burst of other work, so LONG_ROUNDS of them are enough.
LONG_ROUND, LONG_ROUNDS = 2.0, 3


def pytest_addoption(parser):
    add = parser.getgroup("fbfgs").addoption
    add("--backend", default="numpy", help=backends.HELP)
    add("--quick", action="store_true", help="a few small cases")
    add("--save-baseline", action="store_true", help="keep the step's ratios, and the counts")
    add("--compare-baseline", action="store_true", help="fail on a slowdown, or a higher count")
    add("--baseline", type=Path, help="default: .benchmarks/baseline-BACKEND.json")
    add("--plant-slowdown", action="store_true", help="make the solver twice as slow")


def baseline_path(config):
    name = config.option.backend.replace(":", "-")  # Windows allows no colon
    default = config.rootpath / ".benchmarks" / f"baseline-{name}.json"
    return config.option.baseline or default


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: part of --quick")
    config.addinivalue_line("markers", "tracked: part of a baseline")
    config.addinivalue_line("markers", "numpy_only: needs NumPy arrays")
    config.addinivalue_line("markers", "versions: those that are run, if not all")
    config.addinivalue_line("markers", "parallel: times the parallel form on a step or a batch")
    # The project's tests treat warnings as errors, but pytest-benchmark's are only for information.
    config.addinivalue_line(
        "filterwarnings", "default::pytest_benchmark.logger.PytestBenchmarkWarning"
    )
    for key in (CASES, COMPARED, LINES, FAULTS):
        config.stash[key] = []
    option = config.option
    # XLA has no setting for one thread, but starts one for each core that the process may use.
    asks_for_one = option.backend == "jax" and os.environ.get("OMP_NUM_THREADS") == "1"
    if asks_for_one and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        option.backend = backends.load(option.backend).name
        peer(backends.load(option.backend))  # fail early if CuPy's peer, torch, is missing
        if option.compare_baseline or (option.save_baseline and baseline_path(config).exists()):
            baseline.load(baseline_path(config))
    except (ValueError, backends.BackendUnavailable) as error:
        raise pytest.UsageError(error) from None


def pytest_benchmark_update_machine_info(config, machine_info):
    def installed(name):
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    machine_info["fbfgs"] = {
        "backend": config.option.backend,
        "device": backends.load(config.option.backend).describe(),
        "libraries": {name: installed(name) for name in LIBRARIES},
        "threads": {name: os.environ.get(name) for name in THREADS} | {"cores": os.cpu_count()},
    }


@pytest.hookimpl(tryfirst=True)
def pytest_benchmark_compare_machine_info(config, machine_info, compared_benchmark):
    config.stash[COMPARED] += cases_of(compared_benchmark["benchmarks"])
    then, now = map(_set_up, (compared_benchmark["machine_info"], machine_info))
    config.stash[LINES] += [
        f"WARNING: the saved run differs in its {key}: {then.get(key)} then, and {now[key]} now"
        for key in now
        if then.get(key) != now[key]
    ]
    # Making the two records equal silences pytest-benchmark's own warning. That warning prints both
    # in full, and raises an error if the saved runs are outside the current folder.
    compared_benchmark["machine_info"] = machine_info


def _set_up(machine_info):
    machine = {key: machine_info.get(key) for key in ("node", "system", "python_version")}
    cpu = machine_info.get("cpu", {}).get("brand_raw")
    return machine | {"cpu": cpu} | machine_info.get("fbfgs", {})


@pytest.hookimpl(trylast=True)  # so that the solvers of one group run one after another
def pytest_generate_tests(metafunc):
    mark = metafunc.definition.get_closest_marker("versions")
    backend = backends.load(metafunc.config.option.backend)
    parallel = metafunc.definition.get_closest_marker("parallel")
    others = peers(*parallel.args, backend) if parallel else [peer(backend)[0]]
    metafunc.parametrize("solver", [*(mark.args if mark else OURS), *others])


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    option = config.option
    with_baseline = option.save_baseline or option.compare_baseline
    needed = ["quick"] * option.quick + ["tracked"] * with_baseline
    items[:] = suited = [
        item
        for item in items
        if all(map(item.get_closest_marker, needed))
        and (option.backend == "numpy" or not item.get_closest_marker("numpy_only"))
    ]
    result = yield
    if with_baseline:  # a ratio needs the peer's time, so restore any peer that -k removed
        groups = {_group(item) for item in items}
        rivals = [item for item in suited if item.callspec.params["solver"] not in OURS]
        chosen = {*items, *(item for item in rivals if _group(item) in groups)}
        items[:] = [item for item in suited if item in chosen]
    return result


def _group(item):
    return item.name.rpartition("-")[0]


@pytest.fixture
def entrant(pytestconfig, monkeypatch, benchmark, request, solver):
    """The solver's name, and the backend that it runs on."""
    benchmark.group = _group(request.node).removeprefix("test_").replace("[", " ")
    if pytestconfig.option.plant_slowdown:
        monkeypatch.setattr(api, "take_step", slowed(api.take_step, 2))
    backend = backends.load(pytestconfig.option.backend)
    with backend.active():
        yield solver, home_of(solver, backend)


@pytest.fixture
def timed(benchmark, pytestconfig):
    """Time a run often enough that its fastest round is steady, and return its outcome."""
    option = pytestconfig.option

    def in_rounds(run):
        if benchmark.disabled:
            return benchmark(run)
        seconds = run().seconds  # this also warms up
        least = option.benchmark_min_rounds if seconds < LONG_ROUND else LONG_ROUNDS
        rounds = max(least, math.ceil(float(option.benchmark_max_time) / seconds))
        return benchmark.pedantic(run, rounds=rounds)

    return in_rounds


@pytest.fixture
def record(benchmark, pytestconfig, solver):
    """A function that stores a case's figures alongside its timings."""

    def keep(kind, case, **figures):
        where = {"backend": pytestconfig.option.backend, "solver": solver}
        benchmark.extra_info.update(kind=kind, case=case, **where, **figures)
        fastest = {"seconds": benchmark.stats.stats.min} if benchmark.stats else {}
        pytestconfig.stash[CASES].append(benchmark.extra_info | fastest)

    return keep


def pytest_sessionfinish(session, exitstatus):
    config, option = session.config, session.config.option
    cases, lines, faults = (config.stash[key] for key in (CASES, LINES, FAULTS))
    if exitstatus != pytest.ExitCode.OK or option.collectonly:
        return
    if option.benchmark_compare:
        saved = config.stash[COMPARED]
        faults += counts.rises(counts.counts_of(saved), cases)
        if not {_identity(case) for case in cases} & {_identity(case) for case in saved}:
            faults.append("no case of this run is in a saved run: --benchmark-autosave saves one")
    if option.compare_baseline:
        said, found = baseline.compare(baseline.load(baseline_path(config)), cases)
        lines += said
        faults += found
    if faults:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
    else:
        lines += ["No slowdown."] * (option.compare_baseline and not option.benchmark_disable)
        lines += ["No count has risen."] * bool(option.compare_baseline or option.benchmark_compare)
    if option.save_baseline and not faults:
        baseline.save(baseline_path(config), cases)
        lines.append(f"Saved {baseline_path(config)}")


def _identity(case):
    return case["kind"], case["case"], case["solver"]


# This goes first because pytest-benchmark's own summary raises an error on a regression.
@pytest.hookimpl(tryfirst=True)
def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section(f"beside the peers, on {config.option.backend}")
    for line in [summary.text(config.stash[CASES]), *costs.left_out(), *config.stash[LINES]]:
        terminalreporter.write_line(line)
    for fault in config.stash[FAULTS]:
        terminalreporter.write_line(f"FAILED: {fault}", red=True)
