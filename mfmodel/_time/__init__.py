"""The one place that parses periods, and knows their order, frequency and spacing."""
