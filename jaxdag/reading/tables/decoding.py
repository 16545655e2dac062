"""Moved."""

from jaxdag.decoding import NoNumbersError, TextFile

__all__ = ["NoNumbersError", "TextFile"]
