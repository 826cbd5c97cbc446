"""Plots. Only this package imports matplotlib, and it leaves matplotlib's settings alone."""

from coxbreak._report.plots.curves import survival
from coxbreak._report.plots.efficacies import efficacy
from coxbreak._report.plots.figures import overview, overview_file, panel_files
from coxbreak._report.plots.paths import path, score_process
from coxbreak._report.plots.profiles import profile
from coxbreak._report.plots.ratios import hazard_ratio

__all__ = [
    "efficacy",
    "hazard_ratio",
    "overview",
    "overview_file",
    "panel_files",
    "path",
    "profile",
    "score_process",
    "survival",
]
