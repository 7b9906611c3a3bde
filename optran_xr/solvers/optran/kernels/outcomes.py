"""What crosses between Python and the compiled chain. Importing this compiles nothing."""

# The settings.
ALPHA, SQUARED_RANGE, MAY_DROP, HANDOVER_COST, TOLERANCE, ONLY_KEEP, START_PRICE = range(7)

# The columns of a snapshot's measures.
COLUMNS = ("energy", "gap", "unserved", "drop_price", "seconds", "handovers", "iterations")
ENERGY, GAP, UNSERVED, DROP_PRICE, SECONDS, HANDOVERS, ITERATIONS, OUTCOME = range(len(COLUMNS) + 1)

# The outcomes. All after KEPT end the chain. With SHORT, the loads flag the group that is short and
# UNSERVED holds by how much.
OPTIMAL, KEPT, NOT_KEPT, OUT_OF_SPACE, OUT_OF_REACH, SHORT, UNPROVED = range(7)
