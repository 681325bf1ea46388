"""A PMF from another program's umbrella data. Nothing is simulated or stored."""
