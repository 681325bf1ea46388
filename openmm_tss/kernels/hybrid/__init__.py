"""The forces of a hybrid System: its hub, and the edge that is active."""
