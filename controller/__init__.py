"""Discovery, provisioning, tuning, the store, and the front ends."""
