"""What crosses between Python and the compiled chain. Importing this compiles nothing."""

import numpy as np

SETTINGS = np.dtype(
    [
        ("half_alpha", np.float64),
        ("power_table", np.int64),  # its address
        ("squared_range", np.float64),
        ("handover_cost", np.float64),
        ("tolerance", np.float64),
        ("start_price", np.float64),  # the drop price of the snapshot before
        ("slot_costs", np.int64),  # their address
        ("slots", np.int64),  # how many are listed for a station; 0 without load costs
        ("slot_row", np.int64),  # from one station's to the next's; 0 if all have the same
        ("columns", np.int64),  # the caller's stations
        ("rows", np.int64),  # the caller's terminals
        # The table of the snapshot in hand: its length, and the addresses of its arrays.
        ("links", np.int64),
        ("link_costs", np.int64),
        ("link_columns", np.int64),  # 0 for a dense table
        ("row_starts", np.int64),
        ("task", np.int64),
        ("may_drop", np.bool_),
        ("stop", np.bool_),  # set from another thread
    ],
    align=True,
)

# The tasks: the optimum, only the last weights if they are good enough, or no weights at all.
SOLVE, ONLY_KEEP, NEAREST = range(3)

# The columns of a snapshot's measures.
COLUMNS = ("energy", "gap", "unserved", "drop_price", "seconds", "handovers", "iterations")
ENERGY, GAP, UNSERVED, DROP_PRICE, SECONDS, HANDOVERS, ITERATIONS, OUTCOME = range(len(COLUMNS) + 1)

# The outcomes. All after KEPT end the chain. COARSE is a whole answer, but its weights are too
# large to tell some terminals' costs apart. With SHORT, the loads flag the group that is short and
# UNSERVED holds by how much.
OPTIMAL, KEPT, COARSE, NOT_KEPT, OUT_OF_SPACE, OUT_OF_REACH, SHORT, UNPROVED = range(8)
