"""Frozen values that describe a network and a plan. Their fields are the keys of the files."""
