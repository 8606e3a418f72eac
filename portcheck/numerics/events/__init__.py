"""The search for dated events in standardised residuals."""

from portcheck.numerics.events.scan import KINDS, shapes

__all__ = ["KINDS", "shapes"]
