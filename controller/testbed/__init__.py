"""What the equipment is, holds and measures. Only `fleet` does I/O."""
