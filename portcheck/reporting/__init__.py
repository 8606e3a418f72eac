"""Results, reports, tables and plots. They take plain values and know no model."""
