"""The OpenROADM device model, releases 2.2.1 and 7.1."""
