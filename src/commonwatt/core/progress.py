"""How long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with a few words on the current step and the fraction done. It may raise to cancel."""
