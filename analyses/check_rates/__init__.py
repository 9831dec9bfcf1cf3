"""How often each check of an assumption warns on clean simulated data, and on data with its fault."""
