"""The ready profiles of known makes, for a driver that recognises one or wants to know what a mode's id means."""

from tightwave.drivers.quirks import ModeFacts, Profile, profiles

__all__ = ["ModeFacts", "Profile", "profiles"]
