"""Many planning runs at once: a sweep of the user's own, or the paper's figures."""
