# A junction's morning peak from 15-minute counts: how long do the queues get, and when?
# The main road is over its capacity for half an hour. The counts are made up.
name: Morning peak
time_unit: s
horizon: 2 h
defaults: {service: 2, switchover: 5}
queues:
  - name: main
    profile: {file: peak-counts.csv, column: Main, every: 15 min}
    discipline: {type: time-limited, slot: 22, overrun: false}
  - name: side
    profile: {file: peak-counts.csv, column: Side, every: 15 min}
    discipline: {type: time-limited, slot: 16, overrun: false}
  - name: turn
    profile: {file: peak-counts.csv, column: Turn, every: 15 min}
    service: 2.5
    switchover: 4
    discipline: {type: time-limited, slot: 10, overrun: false}
