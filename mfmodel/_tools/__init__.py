"""What is built on the models: simulation, backtests, comparison and the command line."""
