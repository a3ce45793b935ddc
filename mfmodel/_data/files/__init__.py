"""Files to panels.

``source`` opens a file, ``tables`` finds the tables among its rows, ``layout`` finds their time
axis, ``numbers`` reads the cells, and ``shapes`` arranges them as a panel.
``panel`` and ``fred`` put these steps together.
"""
