"""Our time and memory beside the peers', each job in a process of its own."""
