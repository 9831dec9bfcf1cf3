"""Reading tables from files and from other libraries, and their columns as numbers, answers or ids."""
