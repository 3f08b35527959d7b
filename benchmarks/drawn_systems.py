"""`verify`, or `solve` at wild time scales, on many drawn systems. Prints each failure.

Usage: python -m benchmarks.drawn_systems verify|protocols|solve FIRST_SEED COUNT

`protocols` is `verify` on systems with any mixture of keys.
"""

import json
import sys
import time
import traceback
import warnings
from collections import Counter

import polling_core as pc
from polling_core.measures.request import Request
from polling_core.studies.verify import verify
from tests import drawn

MEASURES = {"std": True, "percentiles": [60, 99], "visits": True}


def check(task: str, seed: int, used: Counter) -> list[str]:
    family = drawn.FAMILIES[seed % len(drawn.FAMILIES)]
    if task != "solve":
        request = Request(**MEASURES, exceeds=[2], tolerance=1e-4, max_customers=10**6, seed=seed)
        system = drawn.system(seed, family, 0.7) if task == "verify" else drawn.protocol(seed)
        found = verify(system, request)
        used.update(list(found.results))
        return list(found.disagreements)
    scale = 10.0 ** (seed * 7 % 19 - 9)
    system = drawn.system(seed, family, most_use=0.6).with_time_scaled(scale)
    more = {**MEASURES, "exceeds": [scale]} if seed % 5 == 0 else {}
    result = pc.solve(system, **more, tolerance=1e-3, precision=0.2, max_customers=10**5)
    json.dumps(result.to_dict(), allow_nan=False)
    used.update({measure.method for measure in result.measures.values()})
    return [
        f"{key} is negative" for key, m in result.measures.items() if min(m.value, m.error or 0) < 0
    ]


def main(task: str, first: int, count: int) -> None:
    warnings.simplefilter("error")
    failures, used = 0, Counter()
    for seed in range(first, first + count):
        start = time.monotonic()
        try:
            problems = check(task, seed, used)
        except Exception:
            problems = ["".join(traceback.format_exc().splitlines(keepends=True)[-5:])]
        failures += bool(problems)
        if problems or time.monotonic() - start > 15:
            print(
                f"seed {seed}, {time.monotonic() - start:.0f} s:",
                *problems[:3],
                sep="\n  ",
                flush=True,
            )
    print(f"{count - failures} of {count} systems pass; methods used: {dict(used)}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
