"""Kernels and host reads in the program that XLA compiles for an A100. No card is needed."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import topologies

# XLA's own description of the card, in the fields that its compiler needs.
_A100 = """
platform_name: "CUDA"  device_description_str: "A100 80GB"  dnn_version_info { major: 9 minor: 8 }
gpu_device_info {
  cuda_compute_capability { major: 8 }  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.11
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  l2_cache_size: 41943040
  memory_bandwidth: 2039000000000  device_memory_size: 79050250240
}"""
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "add-dependency"}
_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", re.DOTALL | re.MULTILINE)


def counts_of(solve: Callable[[Any], Any], shape: tuple[int, ...]) -> dict[str, float]:
    """The counts of one pass through the solve's main loop, in float32."""
    card = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    x0 = jax.ShapeDtypeStruct(
        shape, "float32", sharding=jax.sharding.SingleDeviceSharding(card.devices[0])
    )
    return counts_in(str(jax.jit(solve).lower(x0).compile().as_text()))


def counts_in(program: str, only: str = "") -> dict[str, float]:
    """The counts of the program's largest loop.

    With `only`, it counts one kind of kernel in a usual pass, in which no rare branch is taken.

    The host reads a flag for each branch, and for each test of a loop whose length is not known.
    An inner loop of that kind is taken to run once, and a branch to take its larger side.
    """
    found = _COMPUTATION.findall(program)
    lines = {name: body.splitlines() for _, name, body in found}

    def total(name: str) -> Counter[str]:
        return sum(map(cost, lines[name]), Counter())

    def cost(line: str) -> Counter[str]:
        operation = re.findall(r" = .*?[\]})] ([a-z-]+)\(", line)[0]
        if operation == "while":
            body, test = (total(_called(line, part)[0]) for part in ("body", "condition"))
            if known := re.search(r'known_trip_count":\{"n":"(\d+)', line):
                return sum([body] * int(known[1]), Counter())
            return body + test + test + Counter(host_reads=2)
        if operation == "conditional":
            sides = map(total, _called(line, r"(?:true|false|branch)_computations?"))
            return (min if only else max)(sides, key=Counter.total) + Counter(host_reads=1)
        if operation == "call":
            return total(_called(line, "to_apply")[0])
        return Counter(kernels=operation == only if only else operation not in _NO_KERNEL)

    (entry,) = (name for is_entry, name, _ in found if is_entry)
    loops = [line for line in lines[entry] if " while(" in line]
    passes = (total(_called(one, "body")[0]) + total(_called(one, "condition")[0]) for one in loops)
    main = max(passes, key=Counter.total)
    return {"kernels": main["kernels"], "host reads": main["host_reads"] + 1}


def _called(line: str, attribute: str) -> list[str]:
    lists = re.findall(rf"{attribute}=(\{{[^}}]*\}}|[%\w.-]+)", line)
    return re.findall(r"[\w.-]+", " ".join(lists))
