"""The one settings scheme: strict YAML, quantities with units, and errors that name the line."""
