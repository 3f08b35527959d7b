"""Reading a packet capture of 5 million rows, beside pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import in_fresh_process, show

ROWS = 5_000_000
SYSTEM = """
time_unit: us
bit_rate: 10 Gbit/s
queues:
  - discipline: gated
    trace: {{file: {}, column: Time, unit: s, service: {{column: Length, unit: bytes}}}}
"""


def write_capture(path: Path, quoting: int) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "No.": np.arange(ROWS) + 1,
        "Time": rng.exponential(2e-6, ROWS).cumsum(),
        "Source": rng.choice([f"10.0.0.{k}" for k in range(20)], ROWS),
        "Protocol": rng.choice(["TCP", "UDP"], ROWS),
        "Length": rng.choice([64, 576, 1514], ROWS),
        "Info": "443 > 50000 [ACK] Seq=1 Ack=1",
    }
    pd.DataFrame(columns).to_csv(path, index=False, float_format="%.9f", quoting=quoting)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "capture.csv"
        ours = f"work = lambda: pc.loads({SYSTEM.format(path.as_posix())!r})"
        peer = f"import pandas; work = lambda: pandas.read_csv({path.as_posix()!r})"
        for name, quoting in {"plain": 0, "quoted, as by Wireshark": 1}.items():
            write_capture(path, quoting)
            runs = [[in_fresh_process(code) for code in (ours, peer)] for _ in range(2)]
            (time, memory), (peer_time, peer_memory) = np.min(runs, axis=0)
            figures = f"{time:.3g} s / {peer_time:.3g} s = {time / peer_time:.2g}"
            show(f"{name}, ours / pandas", f"{figures}; {memory:.0f} MB / {peer_memory:.0f} MB")
