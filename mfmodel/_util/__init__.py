"""Argument checks, messages, types, and labels as JSON."""
