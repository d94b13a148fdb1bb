"""Phases 2 and 3: the ILPs (8), (10) and (11)."""
