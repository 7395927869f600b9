"""Solutions: their checking, tables and plots."""
