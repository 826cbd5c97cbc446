"""Formulas and factors become model columns."""
