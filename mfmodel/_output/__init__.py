"""Tables, plots and the saved file. Nothing here knows of models."""
