"""The forces on a few free atoms among many frozen ones, at a cost in proportion to the few."""
