"""A molecule's rotatable bonds, and which of them turn too slowly for plain dynamics."""
