# What fewer handovers cost in energy, on the ships of New York harbor.
#   optran run workflows/handover_sweep.yaml --out runs/handover_sweep
trace:
  catalog: harbor
stations: 8
capacity: peak
headroom: 0.1
solvers: [optran]
sweep:
  handover_cost: [0, 1.0e+5, 1.0e+6, 1.0e+7, 1.0e+8]   # m² for each handover
