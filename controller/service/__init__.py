"""The long-running controller: jobs, telemetry, and the HTTP API in front of them."""
