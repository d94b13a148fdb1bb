"""A NETCONF server over SSH, for any device."""
