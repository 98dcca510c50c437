"""The benchmarks' options, what a saved run records, and the comparisons that end a run."""

import math
import os
import warnings
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest
from pytest_benchmark.logger import PytestBenchmarkWarning

from fbfgs_ref import _backends as backends
from fbfgs_ref._engines.serial import api

from . import baseline, costs, counts, saved_times, summary
from .cases import cases_of
from .clocks import steadiest_clock
from .parallel_solvers import home_of, keep_jax_to_one_thread, peers
from .slowdown import slowed
from .solvers import OURS, peer
from .yardstick import Yardstick, in_yardsticks

CASES = pytest.StashKey[list]()
COMPARED = pytest.StashKey[list]()  # the cases of the runs that --benchmark-compare names
LIMITS = pytest.StashKey[list]()  # those of --benchmark-compare-fail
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
    # That line is too late for the warning that there is no saved run, which comes at start-up.
    warnings.filterwarnings("default", category=PytestBenchmarkWarning)
    for key in (CASES, COMPARED, LINES, FAULTS):
        config.stash[key] = []
    option = config.option
    _take_over_the_limits(config)
    _stay_in_one_process(config)
    if option.backend == "jax":
        keep_jax_to_one_thread()
    try:
        option.backend = backends.load(option.backend).name
        peer(backends.load(option.backend))  # fail early if CuPy's peer, torch, is missing
        if option.compare_baseline or (option.save_baseline and baseline_path(config).exists()):
            baseline.load(baseline_path(config))
    except (ValueError, backends.BackendUnavailable) as error:
        raise pytest.UsageError(error) from None


def _take_over_the_limits(config):
    """pytest-benchmark would apply them to plain seconds, and to the peers' cases too."""
    option = config.option
    config.stash[LIMITS] = limits = option.benchmark_compare_fail or []
    option.benchmark_compare_fail = None
    if limits and not option.benchmark_compare:
        raise pytest.UsageError("--benchmark-compare-fail needs --benchmark-compare")
    if any(limit.field not in saved_times.FIELDS for limit in limits):
        fields = ", ".join(saved_times.FIELDS)
        raise pytest.UsageError(f"--benchmark-compare-fail takes a limit on one of {fields}")


def _stay_in_one_process(config):
    """pytest-xdist's workers time nothing, and would keep their counts to themselves."""
    if getattr(config.option, "tx", None):
        config.option.dist, config.option.tx, config.option.numprocesses = "no", [], 0
        config.stash[LINES].append("The benchmarks run in one process, so -n is ignored.")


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
    backend = backends.load(pytestconfig.option.backend)
    if pytestconfig.option.plant_slowdown:
        monkeypatch.setattr(api, "take_step", slowed(api.take_step, 2, steadiest_clock(backend)))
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
        stick = Yardstick(steadiest_clock(backends.load(option.backend)), seconds)
        outcome = benchmark.pedantic(lambda: stick.round(run), setup=stick.measure, rounds=rounds)
        stick.measure()
        benchmark.extra_info["yardsticks"] = in_yardsticks(stick.rounds, stick.units)
        return outcome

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
    saved, is_saved = config.stash[COMPARED], option.benchmark_autosave or option.benchmark_save
    is_first = option.benchmark_compare is True and not saved and is_saved and _are_timed(cases)
    with_saved = option.benchmark_compare and not is_first
    if is_first:
        lines.append("Nothing was compared, as this is the first run to be saved.")
    if with_saved:
        faults += counts.rises(counts.counts_of(saved), cases)
        if {_identity(case) for case in cases} & {_identity(case) for case in saved}:
            said, found = saved_times.compare(saved, cases, config.stash[LIMITS])
            lines += said
            faults += found
        else:
            faults.append("no case of this run is in a saved run: --benchmark-autosave saves one")
    if option.compare_baseline:
        said, found = baseline.compare(baseline.load(baseline_path(config)), cases)
        lines += said
        faults += found
    if faults:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
    else:
        lines += ["No slowdown."] * (option.compare_baseline and not option.benchmark_disable)
        lines += ["No count has risen."] * bool(option.compare_baseline or with_saved)
    if option.save_baseline and not faults:
        baseline.save(baseline_path(config), cases)
        lines.append(f"Saved {baseline_path(config)}")


def _are_timed(cases):
    return any("seconds" in case for case in cases)


def _identity(case):
    return case["kind"], case["case"], case["solver"]


@pytest.hookimpl(trylast=True)  # so that the verdict comes after pytest-benchmark's tables
def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section(f"beside the peers, on {config.option.backend}")
    for line in [summary.text(config.stash[CASES]), *costs.left_out(), *config.stash[LINES]]:
        terminalreporter.write_line(line)
    for fault in config.stash[FAULTS]:
        terminalreporter.write_line(f"FAILED: {fault}", red=True)
