"""Plots. Only this package imports matplotlib, and it leaves matplotlib's settings alone."""

from coxbreak._report.plots.curves import survival
from coxbreak._report.plots.efficacies import efficacy
from coxbreak._report.plots.figures import figure_file, overview, panel_files
from coxbreak._report.plots.paths import path, score_process
from coxbreak._report.plots.profiles import profile
from coxbreak._report.plots.ratios import hazard_ratio

__all__ = [
    "efficacy",
    "figure_file",
    "hazard_ratio",
    "overview",
    "panel_files",
    "path",
    "profile",
    "score_process",
    "survival",
]
