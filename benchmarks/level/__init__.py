"""How often correct models are rejected."""
