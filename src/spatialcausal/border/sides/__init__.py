"""Who is where: the units, their sides or regions, and the borders between those."""
