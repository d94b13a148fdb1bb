"""YANG modules for what the emulator adds to the standard models."""
