"""Other programs' umbrella files, read and written."""
