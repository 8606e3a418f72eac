"""How often wrong models are rejected, and what the advice is worth."""
