"""gNMI on OpenConfig devices: Capabilities, Get and Subscribe."""
