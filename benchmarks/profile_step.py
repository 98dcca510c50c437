"""Where a step's own time goes: python -m benchmarks.profile_step BACKEND VERSION LOG2_N"""

import cProfile
import pstats
import sys

from fbfgs_ref._backends import load

from .solvers import chain, chain_start, solve


def main(name: str, version: str, log2_n: str) -> None:
    backend, n = load(name), 2 ** int(log2_n)
    x0 = chain_start(n, backend)
    with cProfile.Profile() as profile:
        outcomes = [solve(version, chain, x0, backend, max_steps=40) for _ in range(1 + 2**16 // n)]
    own = sum(outcome.own_seconds for outcome in outcomes)
    print("share of own time, callees included (those that call the objective include it too)")
    functions = pstats.Stats(profile).get_stats_profile().func_profiles
    for function, stats in sorted(functions.items(), key=lambda item: -item[1].cumtime):
        if "fbfgs_ref" in stats.file_name and stats.cumtime > 0.03 * own:
            print(f"{stats.cumtime / own:5.0%}  {function}")


if __name__ == "__main__":
    main(*sys.argv[1:])
