# A worker comes back after an outage: how long does its backlog take to clear?
# Live requests keep coming meanwhile. All figures are made up.
name: After an outage
time_unit: s
horizon: 30 min
defaults:
  service: {distribution: exponential, mean: 0.2}
  switchover: 0.05
queues:
  - name: live
    arrival_rate: 1.5
    discipline: gated
  - name: jobs
    arrival_rate: 1
    backlog: 1800
    discipline: {type: e-limited, limit: 5}
