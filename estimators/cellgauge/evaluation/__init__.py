"""Judging estimators against reference logs."""
