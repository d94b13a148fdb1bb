"""The state folder: intent, history, journal and events."""
