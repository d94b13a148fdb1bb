"""The dialects: what each kind of device holds, checks and reports."""
