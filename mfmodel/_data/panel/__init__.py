"""From the user's tables to validated arrays, and what leads back to labels and units."""
