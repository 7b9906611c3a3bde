# A workflow for `optran run`. It runs as it is; the commented lines show what else it takes.
# Paths are relative to this file.

trace:
  catalog: harbor           # ships in New York harbor. For your own data, use one of:
  # path: fixes.csv         # a file, folder or glob; `optran inspect` shows how it is read
  # scenario: crowd         # a synthetic scene, with parameters: {n: 4000, k: 8}
  # step: 60s               # between snapshots. Any option of open_trace can go here
  # demand: passengers      # the column with each terminal's demand

stations:
  count: 8                  # placed where the terminals are. Or one of:
  # path: sites.csv         # a table with positions, and perhaps ids and capacities
  # trace: drones.csv       # a trace whose terminals are the stations
  # outages:
  #   - {station: "3", start: +15min, end: +50min}
  # moving:
  #   - name: van
  #     route:
  #       - {time: +20min, lon: -74.05, lat: 40.60}
  #       - {time: +40min, lon: -74.03, lat: 40.67}

# By default the stations' own capacities, or else equal shares of the demand.
# capacity: equal           # or a number, a list, or a mapping by station
# headroom: 0.1             # spare capacity for equal

# solvers: [optran, nearest]   # also lp, hungarian, newton, distributed, gradient

# alpha: 2                  # path loss exponent, from 1 to 6
# max_range: 20000          # metres
# overflow: drop            # serve as many as possible, rather than stop with an error
# split: false              # never share a terminal's demand between stations
# handover_cost: 1.0e+5     # for each handover, in units of energy: m² with alpha 2
# tolerance: 0.05           # keep the weights until a station is 5% over capacity
# seed: 0                   # for placing stations, and for scenarios

# Each list becomes a dimension of the result.
# sweep:
#   stations: [8, 12, 16]
#   handover_cost: [0, 1.0e+5, 1.0e+6]

# out: runs/first           # the run's folder, unless --out is given
