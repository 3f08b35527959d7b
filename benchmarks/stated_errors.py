"""Every exact method against its stated error, on stiff, lopsided, light and heavy systems.

Usage: python -m benchmarks.stated_errors FIRST_SEED COUNT

Each exact figure is held against every other method's, and against an 80-digit reference where
there is one. The share printed is the distance over the sum of the two stated errors.
"""

import sys
from collections import Counter, defaultdict

from polling_core.methods.branching import measures as branching
from polling_core.methods.embedded import sizing as embedded_sizing
from polling_core.methods.markov.chain import sizing as chain_sizing
from polling_core.methods.markov.series import sizing as series_sizing
from tests import drawn
from tests.claims import claims, distances


def main(first: int, count: int) -> None:
    # Less work makes the run shorter, and leaves errors that are larger and harder to state.
    chain_sizing.WORK.automatic /= 32
    branching._WORK /= 10
    series_sizing.WORK.automatic /= 8
    embedded_sizing.WORK.automatic /= 12
    worst, systems, failed = defaultdict(float), Counter(), set()
    for seed in range(first, first + count):
        system = drawn.hard_system(seed).in_visiting_order()
        more = {"std": True} if seed // 5 % 2 else {}
        if seed // 5 % 4 == 3:
            more |= {"percentiles": [95], "exceeds": [system.queues[0].service.mean]}
            more |= {"visits": True}
        compared = set()
        for share, key, a, b in distances(claims(system, **more)):
            looser = max(a, b, key=lambda measure: measure.error).method
            worst[looser] = max(worst[looser], share)
            compared |= {a.method, b.method}
            if share > 1:
                failed.add(seed)
                print(f"seed {seed}, {key.path} of {key.queue}, {share:.2g}:", flush=True)
                for m in (a, b):
                    print(f"  {m.method} {m.value!r} ± {m.error:.2g}", flush=True)
        systems.update([*compared, "any"] if compared else [])
        if seed % 100 == 99:
            print(f"up to seed {seed}", file=sys.stderr, flush=True)
    print(f"{systems.pop('any')} of {count} systems were compared, and {len(failed)} failed")
    for name, number in systems.most_common():
        print(f"{name}: {number} systems, worst share {worst[name]:.2g}")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
