"""From a formula and data to labelled frames. Nothing here knows of models."""
