# A workflow for `optran run`. It runs as it is; the commented lines show what else it takes.
# Paths are relative to this file.

trace:
  catalog: harbor           # ships in New York harbor. For your own data, use one of:
  # path: fixes.csv         # a file, folder or glob; `optran inspect` shows how it is read
  # scenario: crowd         # a synthetic scene, with parameters: {n: 4000, k: 8}
  # step: 60s               # between snapshots. Any option of open_trace can go here
  # demand: passengers      # the column with each terminal's demand

stations:
  count: 8                  # how many to place. Or one of:
  # path: sites.csv         # a table with positions, and perhaps ids, capacities, powers, azimuths
  # trace: drones.csv       # a trace whose terminals are the stations
  # With a count:
  # placement: capacity     # for the capacity below, as is the default with peak; or kmeans
  # existing: sites.csv     # stations that stay; the count is added to them
  # candidates: roofs.csv   # the sites to choose among
  # max_speed: 10           # m/s: the stations follow the terminals
  # With any stations:
  # outages:
  #   - {station: "3", start: +15min, end: +50min}   # or a pattern such as "north-*", or a site
  # moving:
  #   - name: van
  #     route:
  #       - {time: +20min, lon: -74.05, lat: 40.60}
  #       - {time: +40min, lon: -74.03, lat: 40.67}

# Leave both out to use the capacities in a file of stations.
capacity: peak              # equal shares of the busiest snapshot; or equal, a number, a list
headroom: 0.1               # spare capacity for peak and equal

# Also lp, hungarian, newton, distributed and gradient; with a radio fair, a3 and strongest.
# solvers:
#   exact: optran
#   sticky: {solver: optran, handover_cost: 1.0e+6}

# radio:                    # rates in place of distances; then leave out capacity and headroom
#   path_loss: macro        # a 3GPP model, or a file with a map or measurements
#   shadowing: 6            # dB
# traffic: 2.0e+6           # with a radio: the bit/s that each terminal wants
# cost: costs.nc            # your own table over (time, terminal, station)
# load_cost: fair           # or what each further terminal costs a station: [0, 0, 1, 2]

# alpha: 2                  # path loss exponent, from 1 to 6
# max_range: 20000          # metres
# overflow: drop            # serve as many as possible, rather than stop with an error
# split: false              # never share a terminal's demand between stations
# handover_cost: 1.0e+5     # for each handover: m² with alpha 2, log rate for fair
# tolerance: 0.05           # keep the weights until a station is 5% over capacity
# seed: 0                   # for placing stations, and for scenarios

# Each list becomes a dimension of the result.
# sweep:
#   stations: [8, 12, 16]
#   handover_cost: [0, 1.0e+5, 1.0e+6]
#   replication: [0, 1, 2]  # reseeds scenario, placement and radio; gives 95% intervals
#   network: {today: {}, failed: {outages: [{station: "0"}]}}   # or files of stations
# infeasible: mark          # go on past a case in which not all can be served

# out: runs/first           # the run's folder, unless --out is given
