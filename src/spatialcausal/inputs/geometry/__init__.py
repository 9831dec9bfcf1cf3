"""Where the units are: coordinates, projections, polygons and borders."""
