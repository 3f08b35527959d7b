# The junction with its opposing lanes: what do they do to an actuated signal?
# The first lane of each stage is that of junction.yaml. The counts are made up.
name: Junction with opposing lanes
time_unit: s
defaults:
  service: 2
  switchover: 5
  discipline: {type: time-limited, min_time: 6, max_time: 40, linger: 3}
queues:
  - name: main
    lanes:
      - {name: north, arrival_rate: 460 veh/h}
      - {name: south, arrival_rate: 400 veh/h}
  - name: side
    lanes:
      - {name: east, arrival_rate: 320 veh/h}
      - {name: west, arrival_rate: 240 veh/h}
  - {name: turn, arrival_rate: 150 veh/h, service: 2.5, switchover: 4}
