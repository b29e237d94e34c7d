"""Sparse codes of many signals over a fixed dictionary."""

from .routing import Coder

__all__ = ["Coder"]
