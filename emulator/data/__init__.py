"""Data trees: their XML, their schema, edits and filters."""
