"""Timing and reporting shared by the benchmarks."""

import argparse
import ctypes
import os
import platform
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Timed(Generic[T]):
    seconds: float
    value: T


def once(work: Callable[[], T]) -> Timed[T]:
    """The wall-clock time and the result of one call."""
    start = time.perf_counter()
    value = work()
    return Timed(time.perf_counter() - start, value)


def best_of(work: Callable[[], T], repeats: int = 5) -> Timed[T]:
    """The fastest of `repeats` calls, which is the one least disturbed by other load."""
    return min((once(work) for _ in range(repeats)), key=lambda run: run.seconds)


def in_turn(works: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The best time of each, running them in turn so that all meet the same background load."""
    rounds = [{name: once(work).seconds for name, work in works.items()} for _ in range(repeats)]
    return {name: min(seconds[name] for seconds in rounds) for name in works}


def peak_growth(work: Callable[[], object]) -> int:
    """The most bytes by which resident memory rises during `work`. Linux only."""

    def resident(field: str) -> int:
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))

    ctypes.CDLL(None).malloc_trim(0)  # or else freed memory would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
    before = resident("VmRSS")
    work()
    return resident("VmHWM") - before


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def machine() -> str:
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}"
    )


class Targets:
    """Prints each target as met, missed or skipped, and remembers whether all were met."""

    def __init__(self) -> None:
        self.all_met = True

    def check(self, label: str, met: bool) -> None:
        self.all_met &= met
        print(f"  [{'met' if met else 'MISSED'}] {label}", flush=True)

    def at_least(self, label: str, ratio: float, target: float) -> None:
        self.check(f"{label}: {ratio:,.1f} (target: at least {target:,g})", ratio >= target)

    def at_most(self, label: str, ratio: float, target: float) -> None:
        self.check(f"{label}: {ratio:,.3g} (target: at most {target:,g})", ratio <= target)

    def skip(self, label: str, reason: str) -> None:
        self.all_met = False
        print(f"  [skipped] {label}: {reason}", flush=True)


def run_parts(description: str | None, *parts: Callable[[Targets], None]) -> int:
    """Runs the parts that `--only` names, or all. The exit status is 1 unless all targets hold."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=named, action="append", help="by default, all")
    chosen, targets = parser.parse_args().only or named, Targets()
    print(machine())
    for name in chosen:
        named[name](targets)
    return int(not targets.all_met)
