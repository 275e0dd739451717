"""Periodic boxes, of one field or of several."""
