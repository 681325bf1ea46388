"""The `emus` command: umbrella data from another program. Nothing is simulated or stored."""
