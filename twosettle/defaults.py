"""Defaults that the command shows in its help, and so must know without loading the rest."""

DEFAULT_DATA = "fontana-dk1"
TRAIN_DAYS = 184
INTERRUPTED = 130
"""The exit status after Ctrl-C."""
