"""Users' tables: experimental values, how results agree with them, and networks of ligands."""
