# Macro sites with three sectors, small cells and clustered walkers: who gets what rate?
#   optran run workflows/hetnet.yaml --out runs/hetnet
trace:
  scenario: hetnet
  parameters: {bands: 1}   # 2 gives each tier a band of its own
# For your own network, give a trace's path above, and a table with a position for each cell and
# any of power, gain, height, azimuth, tilt, band, bandwidth and model:
# stations:
#   path: sites.csv
radio:
  path_loss: macro         # for the stations that name no model
  shadowing: 6             # dB
solvers:
  fair: fair
  sticky: {solver: fair, handover_cost: 0.5}   # in log rate
  a3: {solver: a3, hysteresis: 3, time_to_trigger: 0.256}
  strongest: strongest
