"""Where the time of a whole analysis goes.

Each moment counts for the innermost of the functions below that is running.
"""

import sys
import time
from collections import Counter
from types import FrameType

from analysis import Work, ours
from cohorts import cohort, quietly
from timing import duration, machine

STAGES = {
    "build_cohort": "Checking the table",
    "Request.sample": "Sorting and laying out the rows",
    "pilot_start": "The plain fit",
    "plain_fit": "The plain fit",
    "Profile.__init__": "Scans",
    "Profile.peak_above": "Scans",
    "Profile.runs": "Scans",
    "Profile.fits": "Scans",
    "proposals": "Starts for several changepoints",
    "Search._least_squares_starts": "Starts for several changepoints",
    "CoordinateSearch.refit": "Refits",
    "Model.refit_above": "Refits",
    "Sample.information": "The tests' information",
}
REST = "The rest"


def stage_times(work: Work) -> Counter[str]:
    """In nanoseconds."""
    totals: Counter[str] = Counter()
    running, since = [REST], time.perf_counter_ns()

    def watch(frame: FrameType, event: str, _: object) -> None:
        nonlocal since
        if event in ("call", "return") and (stage := STAGES.get(frame.f_code.co_qualname)):
            now = time.perf_counter_ns()
            totals[running[-1]], since = totals[running[-1]] + now - since, now
            if event == "call":
                running.append(stage)
            else:
                running.pop()

    sys.setprofile(watch)
    work()
    sys.setprofile(None)
    totals[REST] += time.perf_counter_ns() - since
    return totals


def main() -> None:
    quietly()
    print(machine())
    base = cohort(10**6, 9)
    works = {
        "The base case": ours(base),
        'With "auto"': ours(base, n_changepoints="auto"),
        "20 factors of 5 levels": ours(cohort(300_000, 0, factors=(5,) * 20)),
    }
    for name, work in works.items():
        totals = min((stage_times(work) for _ in range(3)), key=Counter.total)
        print(f"{name}: {duration(totals.total() / 1e9)}")
        for stage, taken in totals.most_common():
            print(f"  {taken / totals.total():4.0%} {stage}", flush=True)


if __name__ == "__main__":
    main()
