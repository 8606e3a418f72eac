"""Tasks that take several reports."""
