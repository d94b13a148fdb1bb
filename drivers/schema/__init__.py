"""Work with YANG modules: checking edits, and finding which nodes a device has."""
