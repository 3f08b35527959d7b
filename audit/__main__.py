"""The command: audits a range of seeds on all cores, and prints each failing system as a file."""

import math
import os
import time
from concurrent.futures import ProcessPoolExecutor, as_completed

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes use the cores already

import click
import numpy as np

import polling_core as pc
from audit.draw import draw_system, pairs_not_drawn
from audit.findings import Findings
from audit.running import audit_seed

_MIN_COVERAGE = 0.93
_LONG = 3000  # systems, from which a run also checks that every two keys meet in the draw
_SHOWN_FAULTS = 3


def _timed(seed: int, quick: bool) -> Findings:
    start = time.process_time()
    findings = audit_seed(seed, quick)
    findings.observe("seconds a system", time.process_time() - start)
    return findings


def _show_failure(seed: int, findings: Findings) -> None:
    lines = [f"Seed {seed}", *findings.faults[:_SHOWN_FAULTS]]
    comments = "".join(f"# {line}\n" for fault in lines for line in fault.splitlines())
    click.echo(f"---\n{comments}{pc.dumps(draw_system(seed))}", nl=False)


def _summary(total: Findings) -> bool:
    """Prints the figures. Returns whether every coverage is high enough, within its error."""
    is_covered = True
    for kind, count in sorted(total.counts.items()):
        click.echo(f"{kind}: {count:,}", err=True)
    for name, values in sorted(total.samples.items()):
        if set(values) <= {0.0, 1.0}:
            share = np.mean(values)
            figures = f"{share:.1%} of {len(values):,}"
            margin = 3 * math.sqrt(_MIN_COVERAGE * (1 - _MIN_COVERAGE) / len(values))
            if share + margin < _MIN_COVERAGE:
                is_covered, figures = False, f"{figures}, which is TOO LOW"
        else:
            low, median, high = np.percentile(values, [5, 50, 100])
            figures = (
                f"5% below {low:.3g}, median {median:.3g}, most {high:.6g}, of {len(values):,}"
            )
        click.echo(f"{name}: {figures}", err=True)
    return is_covered


@click.command()
@click.argument("first", type=click.IntRange(0))
@click.argument("count", type=click.IntRange(1))
@click.option("--jobs", type=click.IntRange(1), help="Processes to use; by default, all cores.")
@click.option("--stop", is_flag=True, help="Stop at the first system that fails.")
@click.option("--quick", is_flag=True, help="Try only stability, units and worst cases.")
def main(first: int, count: int, jobs: int | None, stop: bool, quick: bool) -> None:
    """Audit the COUNT systems whose seeds start at FIRST.

    Each failing system goes to standard output as a system file, with its faults as comments.
    """
    total, failures, seeds = Findings(), 0, range(first, first + count)
    with ProcessPoolExecutor(jobs) as pool:
        seed_of = {pool.submit(_timed, seed, quick): seed for seed in seeds}
        for finished in as_completed(seed_of):  # so that a slow system holds back no other
            seed, findings = seed_of[finished], finished.result()
            total.add(findings)
            if findings.faults:
                failures += 1
                _show_failure(seed, findings)
                if stop:
                    pool.shutdown(cancel_futures=True)
                    raise SystemExit(1)
    is_covered = _summary(total)
    if count >= _LONG and (pairs := pairs_not_drawn(_LONG)):
        click.echo(f"These keys are never drawn together: {pairs}", err=True)
        is_covered = False
    click.echo(f"{count - failures:,} of {count:,} systems pass, from seed {first}.", err=True)
    raise SystemExit(1 if failures or not is_covered else 0)


if __name__ == "__main__":
    main()
