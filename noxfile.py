"""The project's tasks. `nox -l` lists them, and a session passes on any arguments after --."""

import argparse
import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import nox

if TYPE_CHECKING:
    from conformance.gpu import cards, packages
else:
    # These two modules choose what to install, so they are needed before the project is installed.
    # They import nothing else from it, and so can be loaded straight from their folder.
    sys.path.append(str(Path(__file__).with_name("conformance")))
    from gpu import cards, packages

    sys.path.pop()

nox.options.sessions = ["lint", "tests"]

TORCH = "torch==2.13.0"
LOCK = ".ci/constraints.txt"
CPU_BACKENDS = ["numpy", "torch", "jax", "strict"]
GPU_BACKENDS = ["cupy", "torch-cuda"]
STAND_INS = ["numpy-readonly", "strict-float32", "torch-meta", "cupy-mock", "reordered"]
CUDA_BACKEND = re.compile(r"(?P<library>cupy|torch[-:]cuda)(:(?P<index>\d+))?")
SCIPYS_TESTS = ["optimize", "lbfgsb_hessinv", "lbfgsb_setulb", "minimize_constrained"]
SCIPYS_TESTS += ["_basinhopping", "_dual_annealing"]
# The parallel form is slow on the stand-ins. A rehearsal therefore checks only these cases on it,
# unless --form, --only or --parallel-only is given.
QUICK_CASES = ["vectors-step", "batches/members/*-[BL]-2"]
BENCH_SCRIPTS = {"--history": "history", "--families": "by_family"}
BENCH_SCRIPTS |= {"--batches": "batches", "--sharded": "sharded"}
NO_TF32 = {"NVIDIA_TF32_OVERRIDE": "0", "CUPY_TF32": "0"}


def install(session: nox.Session, *wanted: str) -> None:
    if session.venv_backend == "none":  # with --no-venv, the active environment is used as it is
        return
    try:
        if TORCH in wanted:
            packages.require_torch_for(sys.version_info[:2])
    except cards.Unusable as error:
        session.error(str(error))
    session.install(*wanted)


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests of fbfgs_ref, and the tests of the conformance suite itself."""
    install(session, "-e", ".[dev]", "-c", LOCK)
    session.run("pytest", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all code, and mypy and import-linter on the source."""
    install(session, "-e", ".[lint]", "-c", LOCK)
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports")


@nox.session
def lock(session: nox.Session) -> None:
    """Update .ci/constraints.txt. Pins stay unless you pass -- --upgrade or -- -P PACKAGE."""
    install(session, "uv")
    session.run(
        *("uv", "pip", "compile", "pyproject.toml", "--extra=dev", f"--output-file={LOCK}"),
        *("--universal", "--python-version=3.11", "--no-python-downloads", "--no-annotate"),
        *("--custom-compile-command=nox -s lock", "--config-file=.ci/uv.toml", "--quiet"),
        *session.posargs,
    )


@nox.session
def oldest(session: nox.Session) -> None:
    """Run the tests and the suite with the oldest releases that pyproject.toml allows (3 GB)."""
    project = nox.project.load_toml("pyproject.toml")["project"]
    extras = ["scipy", "torch", "jax", "strict", "conformance", "examples", "bench", "mutants"]
    extras += ["bench-jax"]
    listed = project["optional-dependencies"]
    needed = project["dependencies"] + [one for extra in extras for one in listed[extra]]
    floors = [pinned(one) for one in needed if not one.startswith("fbfgs-ref")]
    tools = [one for one in listed["dev"] if not one.startswith(("fbfgs-ref", "torch"))]
    install(session, "-e", ".", *floors, *tools)
    use_one_thread(session)
    session.run("pytest", "-n", "2", *session.posargs)
    run_suite(session, CPU_BACKENDS, "oldest")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual as a site in reports/site. A broken link is an error."""
    install(session, "-e", ".[docs]")
    strictly = ("--fail-on-warning", "--fresh-env", "--quiet")
    session.run("sphinx-build", *strictly, "--conf-dir=docs", ".", "reports/site")
    session.log("Open reports/site/index.html")


@nox.session
def conformance(session: nox.Session) -> None:
    """Run the conformance suite on the four CPU backends."""
    install(session, ".[conformance,jax,strict]", TORCH)
    run_suite(session, CPU_BACKENDS, "conformance", *session.posargs)


@nox.session
def parallel(session: nox.Session) -> None:
    """Run the suite on the parallel form, on the CPU backends: alone, in a batch and compiled."""
    install(session, ".[conformance,jax,strict]", TORCH)
    for way, backends in {
        "Alone": CPU_BACKENDS,
        "InBatch": CPU_BACKENDS,
        "Compiled": ["jax"],
    }.items():
        adapter = f"--impl=fbfgs_conformance.parallel:{way}"
        run_suite(session, backends, f"parallel-{way.lower()}", adapter, *session.posargs)


@nox.session
def mutants(session: nox.Session) -> None:
    """Check that the suite catches small changes to its plain port: -- -k TEXT, or --jobs N."""
    install(session, "-e", ".[mutants]")
    session.env["OMP_NUM_THREADS"] = "1"  # the cores are already busy, with one mutant each
    session.run("python", "-m", "fbfgs_conformance.tools.mutation", *session.posargs)


@nox.session
def variations(session: nox.Session) -> None:
    """Check that the suite passes each valid variation of the method, and 30 mixes (hours)."""
    install(session, "-e", ".[conformance]", "pytest-xdist", "-c", LOCK)
    use_one_thread(session)
    # The file is named because pytest would otherwise import the others, and many need torch.
    session.run("pytest", "-n", "2", "-m", "heavy", "tests/test_mistakes.py", *session.posargs)


@nox.session
def planted(session: nox.Session) -> None:
    """Grade a Rust port with each planted mistake switched on, and with mixes of valid choices."""
    install(session, "-e", ".[conformance]")
    use_one_thread(session)
    session.run("python", "-m", "tests.planted_mistakes", *session.posargs)


@nox.session
def gpu(session: nox.Session) -> None:
    """Grade both forms on CuPy and torch-CUDA: -- --bench, --full, --backend or --rehearsal."""
    asked, passed_on = backends_among(session.posargs)
    passed_on = [arg for arg in passed_on if arg not in ("--rehearsal", "--bench")]
    with_bench = "--bench" in session.posargs
    if rehearsal := "--rehearsal" in session.posargs:
        needed, backends, name = [TORCH], STAND_INS + asked, "gpu-rehearsal"
        passed_on += ["--note", "REHEARSAL on CPU stand-ins: this is no GPU result."]
        passed_on = [f"--jobs={os.cpu_count() or 1}", *passed_on]
        if not any(
            argument.startswith(("--form", "--only", "--parallel-only")) for argument in passed_on
        ):
            passed_on += [f"--parallel-only={pattern}" for pattern in QUICK_CASES]
        use_one_thread(session)
        timed = ["torch-meta"]
    else:
        timed = list(filter(CUDA_BACKEND.fullmatch, asked)) or GPU_BACKENDS
        needed = cuda_packages(session, timed + list(map(torch_beside, timed * with_bench)))
        backends, name = ["numpy", *timed, *asked], "gpu"
        for library, title in [("cupy", "CuPy"), ("torch", "torch-CUDA")]:
            if not any(backend.startswith(library) for backend in timed):
                passed_on += ["--note", f"{title} was not asked for, and so was not tested."]

    strict = any("strict" in backend for backend in backends)
    project = f".[conformance{',strict' * strict}{',torch' * rehearsal}{',bench' * with_bench}]"
    if session.venv_backend == "none" and not shutil.which("fbfgs-conformance"):
        session.error(f'--no-venv installs nothing, so first run: pip install "{project}"')
    install(session, project, *needed)
    session.env.update(NO_TF32)
    grade_each_form(session, "gpu", backends, name, *passed_on)
    for backend in [*timed, *(one for one in asked if one.startswith("jax"))] * with_bench:
        run_benchmarks(session, backend, *["--quick"] * rehearsal)


@nox.session
def emulated(session: nox.Session) -> None:
    """Grade both forms and the CUDA port on the real CuPy, on an emulated card: -- --oldest."""
    passed_on = [argument for argument in session.posargs if argument != "--oldest"]
    (cupy,) = nox.project.load_toml("pyproject.toml")["project"]["optional-dependencies"]["cupy"]
    install(session, ".[conformance]", pinned(cupy) if "--oldest" in session.posargs else cupy)
    use_the_emulated_card(session)
    passed_on = [f"--jobs={os.cpu_count() or 1}", *passed_on]
    passed_on += ["--note", "EMULATED on the CPU: this is no GPU result."]
    grade_each_form(session, "emulated", ["cupy:1"], "emulated", *passed_on)


@nox.session
def gpu_counts(session: nox.Session) -> None:
    """Check that an iteration needs no more kernels or host reads than it did: -- --save."""
    # The counts depend on these releases. JAX's plugin is used only as a compiler.
    releases = json.loads(Path("benchmarks/gpu_counts.json").read_bytes())["releases"]
    wanted = [f"{name}=={release}" for name, release in releases.items()]
    plugin = [f"jax-cuda12-plugin=={releases['jax']}", "nvidia-cuda-nvcc-cu12"]
    install(session, "-e", ".[bench-jax]", *wanted, *plugin)
    use_the_emulated_card(session)
    session.env["JAX_PLATFORMS"] = "cpu"
    session.run("python", "-m", "benchmarks.gpu_counts", *session.posargs)


@nox.session
def sycl(session: nox.Session) -> None:
    """Run the suite on dpnp, whose SYCL kernels run on the CPU through OpenCL (Linux, 3 GB)."""
    install(session, ".[conformance]", "dpnp>=0.20", "intel-opencl-rt")
    prefix = session.run("python", "-c", "import sys; print(sys.prefix)", silent=True)
    folder = Path(str(prefix).strip(), "lib")
    session.env["OCL_ICD_FILENAMES"] = str(folder / "libintelocl.so")
    paths = [str(folder), os.environ.get("LD_LIBRARY_PATH")]
    session.env["LD_LIBRARY_PATH"] = os.pathsep.join(filter(None, paths))
    run_suite(session, ["dpnp:opencl:cpu"], "sycl", *session.posargs)


@nox.session
def resolve(session: nox.Session) -> None:
    """Check, from metadata alone, that each set of packages that `gpu` may install resolves."""
    install(session, "uv")
    for build in packages.BUILDS:
        wanted = Path(session.create_tmp(), "wanted.txt")
        for platform in (packages.LINUX, packages.ARM, packages.WINDOWS):
            libraries = ["cupy", "torch"] if platform in build.on_pypi else ["cupy"]
            wanted.write_text("\n".join(build.packages(libraries)))
            for python in ("3.11", f"3.{build.last_python[1]}"):
                session.run(
                    *("uv", "pip", "compile", "pyproject.toml", str(wanted), "--quiet"),
                    *("--extra=conformance", "--extra=strict", "--extra=bench"),
                    *("--only-binary=:all:", "--no-python-downloads"),
                    *(f"--python-version={python}", f"--python-platform={platform}"),
                    silent=True,
                )


@nox.session
def bench(session: nox.Session) -> None:
    """Run the benchmarks: -- --backend NAME, --quick, --against REV, --batches and others."""
    asked, passed_on = backends_among(session.posargs)
    backend = asked[-1] if asked else "numpy"
    script = next((flag for flag in BENCH_SCRIPTS if flag in passed_on), None)
    needed = cuda_packages(session, [backend, torch_beside(backend)])
    needed = needed or [TORCH] * ("torch" in backend or script == "--sharded")
    against = any(argument.startswith("--against") for argument in passed_on)
    extras = "bench,jax" if against else "bench"  # JAX runs the compiled case of --against
    needs_optax = backend.startswith("jax") or script in ("--batches", "--sharded")
    install(session, "-e", ".[bench-jax]" if needs_optax else f".[{extras}]", *needed)
    session.env.update(NO_TF32)
    if script:
        passed_on.remove(script)
        use_one_thread(session)
        session.run("python", "-m", f"benchmarks.{BENCH_SCRIPTS[script]}", *passed_on)
    elif against:
        use_one_thread(session)
        session.run("python", "-m", "benchmarks.against", f"--backend={backend}", *passed_on)
    else:
        run_benchmarks(session, backend, *passed_on)


@nox.session
def cutest(session: nox.Session) -> None:
    """Count evaluations on CUTEst beside L-BFGS-B: -- --version NAME, -m M, -k TEXT or --jobs N."""
    install(session, "-e", ".[cutest]")
    session.env["OMP_NUM_THREADS"] = "1"  # the cores are already busy, with one problem each
    session.run("python", "-m", "benchmarks.cutest", *session.posargs)


@nox.session
def clients(session: nox.Session) -> None:
    """Run SciPy's own tests, and libraries that call L-BFGS, with our solver swapped in."""
    install(session, ".[clients]", TORCH)
    folder = Path("clients").resolve()
    session.env.update(PYTHONPATH=str(folder), DDE_BACKEND="pytorch", OMP_NUM_THREADS="1")
    session.chdir(session.create_tmp())  # so that the installed wheel is imported, not the checkout
    pytest = ("pytest", "-q", "-c", str(folder / "pytest.ini"), *session.posargs)
    modules = [f"scipy.optimize.tests.test_{name}" for name in SCIPYS_TESTS]
    session.run(*pytest, "-p", "in_place_of_lbfgsb", "-m", "not slow", "--pyargs", *modules)
    session.run(*pytest, "-rP", str(folder))


def pinned(requirement: str) -> str:
    """The oldest release that the requirement allows."""
    return requirement.replace(">=", "==")


def use_the_emulated_card(session: nox.Session) -> None:
    if not shutil.which("g++"):
        session.error("the emulated card needs g++, which compiles the kernels")
    paths = [str(Path("tests/card/startup").resolve()), os.environ.get("PYTHONPATH")]
    session.env["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    use_one_thread(session)


def torch_beside(backend: str) -> str:
    """The torch backend on a CuPy backend's card, where the benchmarks run torch's L-BFGS."""
    return backend.replace("cupy", "torch-cuda")


def run_suite(
    session: nox.Session,
    backends: list[str],
    name: str,
    *args: str,
    command: tuple[str, ...] = ("fbfgs-conformance",),
) -> None:
    chosen = [f"--backend={backend}" for backend in dict.fromkeys(backends)]
    if session.venv_backend != "none":
        session.log(f"To repeat a case, use the fbfgs-conformance in {session.bin}")
    session.run(*command, *chosen, f"--report=reports/{name}.json", *args)


def grade_each_form(
    session: nox.Session, typed: str, backends: list[str], name: str, *args: str
) -> None:
    """Run the suite and the device tests. The report gives the session `typed` as its command."""
    arguments = ["--", *session.posargs] if session.posargs else []
    session.env["FBFGS_COMMAND"] = shlex.join(["nox", "-s", typed, *arguments])
    apart = ("python", "-m", "fbfgs_conformance.gpu", "--device-tests=tests/test_on_device.py")
    run_suite(session, backends, name, *args, command=apart)


def run_benchmarks(session: nox.Session, backend: str, *args: str) -> None:
    Path(folder := f"reports/bench-{backend.replace(':', '-')}").mkdir(parents=True, exist_ok=True)
    output = [f"--benchmark-json={folder}/results.json", "--benchmark-quiet"]
    use_one_thread(session)
    session.run("pytest", "benchmarks", "-q", f"--backend={backend}", *output, *args)
    if "--benchmark-disable" not in args:
        session.run("python", "-m", "benchmarks.plots", folder, f"{folder}/results.json")


def use_one_thread(session: nox.Session) -> None:
    """Use one BLAS thread, unless the caller has set a number.

    NumPy and SciPy each have a pool of threads. The pools compete for the cores, which would make
    SciPy look slower than it is.
    """
    session.env["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS", "1")


def backends_among(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Split the arguments into the values of --backend, and all the others."""
    parser = argparse.ArgumentParser(prog="nox -s SESSION --", allow_abbrev=False, add_help=False)
    parser.add_argument("--backend", type=str.lower, action="append", default=[])
    known, others = parser.parse_known_args(arguments)
    return known.backend, others


def cuda_packages(session: nox.Session, backends: list[str]) -> list[str]:
    """The packages that the CUDA backends need. The session stops if none suit this machine."""
    found = [match for match in map(CUDA_BACKEND.fullmatch, backends) if match]
    if not found:
        return []
    # This order gives each device the number that nvidia-smi shows for it.
    order = {"CUDA_DEVICE_ORDER": os.environ.get("CUDA_DEVICE_ORDER", "PCI_BUS_ID")}
    session.env.update(order)
    try:
        if cards.is_jetson():
            return [] if session.venv_backend == "none" else session.error(packages.JETSON)
        listed = cards.listing()
        if session.venv_backend == "none":
            return []
        cuda, indices = cards.driver_cuda(), {int(match["index"] or 0) for match in found}
        used = cards.in_use(cards.all_cards(listed), indices, os.environ | order)
        libraries = {match["library"][:5] for match in found}
        return packages.choose(
            used, cuda, libraries, packages.this_platform(), sys.version_info[:2]
        )
    except cards.Unusable as error:
        session.error(str(error))
