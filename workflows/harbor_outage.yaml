# A station in New York harbor fails, and a boat with a station on board comes to stand in for it.
#   optran run workflows/harbor_outage.yaml --out runs/harbor_outage
trace:
  catalog: harbor
stations:
  count: 8           # labelled "0" to "7", from west to east
  capacity: 36
  outages:
    - {station: "3", start: +15min, end: +50min}
  moving:
    - name: relief boat
      capacity: 40
      route:
        - {time: +25min, lon: -74.045, lat: 40.605}
        - {time: +40min, lon: -74.035, lat: 40.670}
overflow: drop       # until the boat is on air, the other seven cannot hold every ship
handover_cost: 1.0e+5   # m²: a ship changes station only to save more than this
solvers: [optran, lp]
