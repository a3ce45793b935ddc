"""Treatment effects: what would have happened without the policy."""
