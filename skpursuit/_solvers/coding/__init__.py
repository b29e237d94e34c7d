"""Sparse codes of many signals over a fixed dictionary: `DictionaryCoder.code`."""

from .routing import DictionaryCoder

__all__ = ["DictionaryCoder"]
