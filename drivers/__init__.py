"""NETCONF and gNMI transport, and one dialect for each device model. Nothing here is public."""

__all__: list[str] = []
