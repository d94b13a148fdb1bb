"""The light between the devices."""
