"""Matrix routines that know nothing of any model."""
