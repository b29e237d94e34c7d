"""Compiled loops: arrays in, arrays out, no policy. All release the GIL."""
