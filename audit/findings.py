"""What the audit of one system found."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)  # of the claims tried, by kind
    samples: dict[str, list[float]] = field(default_factory=dict)  # figures for the summary

    def check(self, kind: str, holds: bool, fault: str) -> None:
        self.counts[kind] += 1
        if not holds:
            self.faults.append(f"{kind}: {fault}")

    def observe(self, name: str, value: float) -> None:
        self.samples.setdefault(name, []).append(float(value))

    def add(self, other: "Findings") -> None:
        self.faults += other.faults
        self.counts.update(other.counts)
        for name, values in other.samples.items():
            self.samples.setdefault(name, []).extend(values)
