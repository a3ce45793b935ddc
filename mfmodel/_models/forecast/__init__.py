"""Factor-augmented point and density forecasts."""
