"""The factors' VAR, and the forecasts, nowcasts and news that it gives."""
