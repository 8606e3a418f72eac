"""Results, reports, advice, tables and plots. They take plain values and know no model."""
