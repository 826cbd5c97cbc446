"""The result of a test."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TestResult:
    """A test's `statistic` and `p_value`, and a `name` that says what was tested."""

    __test__ = False  # not a pytest class, despite its name

    name: str
    statistic: float
    p_value: float

    def __str__(self) -> str:
        return f"{self.name}: statistic {self.statistic:.4g}, p = {self.p_value:.3g}"
