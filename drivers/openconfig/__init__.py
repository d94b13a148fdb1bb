"""The OpenConfig terminal-device and wavelength-router models."""
