# A press that makes three parts, as `pollcalc infer` finds it from the log press-log.csv.
name: Press
time_unit: s
queues:
  - name: brackets
    arrival_rate: 12.4/h
    service: {distribution: gamma, mean: 78, scv: 0.32}
    switchover: 90
    discipline: exhaustive
  - name: hinges
    arrival_rate: 7.1/h
    service: {distribution: gamma, mean: 100, scv: 0.2}
    switchover: 120
    discipline: {type: e-limited, limit: 3}
  - name: plates
    arrival_rate: 3.95/h
    service: 150
    switchover: 60
    discipline: gated
