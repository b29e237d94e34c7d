"""Pursuit over structured rank-one atoms: one engine for every factorization."""
