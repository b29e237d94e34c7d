"""The papers' algorithms, tuned for finite dictionaries and low-rank factors."""
