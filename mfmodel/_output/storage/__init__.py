"""Saved files. They hold plain quantities, and nothing here knows of models or results.

``record`` says what a file holds, ``labels`` encodes its indexes, and ``archive`` is the container.
"""
