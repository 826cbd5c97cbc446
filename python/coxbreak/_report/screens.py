"""The table of a screen, as text and as JSON."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._report import phrases
from coxbreak._report.as_json import document
from coxbreak._report.as_text import bullets, table
from coxbreak._report.sections import Section
from coxbreak._wording import counted

# Together these fill about one screen.
_MOST_ROWS = 20
_MOST_FAILURES = 5
_HEADER = ("exposure", "changepoint", "region", "HR before", "HR after", "p", "adjusted p", "")


def to_text(screen: pd.DataFrame) -> str:
    failed, analysed = screen[screen["error"].notna()], screen[screen["error"].isna()]
    warned = int(screen["warning"].notna().sum())
    reasons = [f"{row.exposure!s}: {row.error!s}" for row in failed[:_MOST_FAILURES].itertuples()]
    if len(failed) > _MOST_FAILURES:
        reasons.append(f"and {len(failed) - _MOST_FAILURES:,} more")
    blocks = [
        f"{counted(len(screen), 'exposure')}: {len(failed):,} failed, {warned:,} with a warning",
        table(_smallest(analysed)) if len(analysed) else "",
        bullets("Notes", screen.attrs.get("notes", ())),
        bullets("Failed", reasons),
    ]
    return "\n\n".join(filter(None, blocks))


def to_json(screen: pd.DataFrame) -> str:
    return document(screen=screen, notes=screen.attrs.get("notes", ()))


def _smallest(screen: pd.DataFrame) -> Section:
    best = screen.sort_values(["p_value", "statistic"], ascending=[True, False])[:_MOST_ROWS]
    title = f"The {_MOST_ROWS} smallest p-values" if len(screen) > _MOST_ROWS else "By p-value"
    remarks: tuple[str, ...] = (
        "Each p tests for a change; the adjusted p controls the false discovery rate.",
    )
    if best["warning"].notna().any():
        remarks += ("! marks a warning. The CSV or JSON output has its text.",)
    return Section(title, _HEADER, "<><>>>><", list(map(_row, best.to_dict("records"))), remarks)


def _row(row: Mapping[Hashable, Any]) -> tuple[str, ...]:
    return (
        row["exposure"],
        phrases.cut(row["changepoint"]),
        f"[{phrases.time(row['region_lower'])}, {phrases.time(row['region_upper'])})",
        _ratio(row, "hr_before"),
        _ratio(row, "hr_after"),
        phrases.p_value(row["p_value"]),
        phrases.p_value(row["p_adjusted"]),
        "" if pd.isna(row["warning"]) else "!",
    )


def _ratio(row: Mapping[Hashable, Any], name: str) -> str:
    with np.errstate(divide="ignore"):
        logarithms = np.log([row[name], row[f"{name}_lower"], row[f"{name}_upper"]])
    return phrases.ratios(*logarithms.tolist())[0]
