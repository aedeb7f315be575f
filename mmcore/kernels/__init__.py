"""Compiled building blocks shared by the receivers. Nothing here is public."""
