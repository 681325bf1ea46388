"""Frames that are stored as a run goes, each with the state that produced it, and their export."""
