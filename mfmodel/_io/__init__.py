"""Files to panels.

``source`` opens a file, ``tables`` finds the tables among its rows, ``layout`` finds their time
axis, ``periods`` and ``numbers`` read the cells, and ``shapes`` arranges them as a panel.
``panel`` and ``fred`` put these steps together.
"""

from mfmodel._io.fred import is_fred, read_fred
from mfmodel._io.panel import read_panel, read_table

__all__ = ["is_fred", "read_fred", "read_panel", "read_table"]
