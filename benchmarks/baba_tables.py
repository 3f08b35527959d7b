"""Baba's (1991) simulation columns beside ours, as the table of docs/validation.md."""

import polling_core as pc
from tests.published import BABA_LIMITS, BABA_SIMULATION, baba_system


def simulated() -> dict[tuple[int, float, int], tuple[pc.System, pc.Measure]]:
    found = {}
    for table, load in BABA_SIMULATION:
        for limit in BABA_LIMITS:
            system = baba_system(table, load, limit)
            result = pc.solve(system, method="simulation", precision=0.005)
            found[table, load, limit] = system, result.measure("mean_wait", 0)
    return found


if __name__ == "__main__":
    ours = simulated()
    print(
        "| Table | Load | | "
        + " | ".join(f"k = {k}" for k in BABA_LIMITS)
        + " |\n"
        + "|---" * 8
        + "|"
    )
    for (table, load), printed in BABA_SIMULATION.items():
        waits = [ours[table, load, limit][1] for limit in BABA_LIMITS]
        print(f"| {table} | {load} | Baba | " + " | ".join(printed.split()) + " |")
        print("| | | ours | " + " | ".join(f"{w.value:.2f}±{w.error:.2f}" for w in waits) + " |")
