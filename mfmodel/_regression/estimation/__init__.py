"""The search for a panel regression's slopes, effects and count. Arrays in, arrays out."""
