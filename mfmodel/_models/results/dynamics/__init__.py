"""The dynamics of a fit's factors: forecasts and nowcasts."""
