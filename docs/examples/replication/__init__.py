"""The parts of replicate.py: experiments, their store, tables, comparison and figures."""
