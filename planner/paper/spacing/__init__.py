"""Phase 4: channel spacing. Lightpaths keep their routes, modes and order, and only their frequencies move."""
