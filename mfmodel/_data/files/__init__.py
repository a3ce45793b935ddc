"""Files to panels.

``source`` opens a file, ``text`` splits one into rows, ``tables`` finds the tables among rows,
``layout`` chooses one and finds its time axis, ``headers`` and ``units`` name its series,
``numbers`` reads the cells, and ``shapes`` arranges them as a panel. ``panel`` and ``fred`` put
these steps together.
"""
