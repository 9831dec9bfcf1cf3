"""Opening a saved fit, and saying when a fault that has since been corrected made its numbers."""
