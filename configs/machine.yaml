# A machine with set-ups: which run lengths keep rush orders on time?
# The manual's tutorial follows this file from the question to a decision.
name: Coating line
time_unit: h
defaults:
  switchover: {distribution: erlang, mean: 15 min, phases: 2}
queues:
  - name: rush
    arrival_rate: 0.4
    service: {distribution: exponential, mean: 30 min}
    discipline: exhaustive
  - name: standard
    arrival_rate: 1.1
    service: {distribution: exponential, mean: 30 min}
    discipline: {type: e-limited, limit: 20}
