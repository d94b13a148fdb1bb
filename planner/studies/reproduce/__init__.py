"""Recomputes the figures and the table of the paper (arXiv:2106.07536)."""
