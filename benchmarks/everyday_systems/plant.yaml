# Five limits to choose, in a system that only a simulation can judge.
time_unit: h
defaults:
  switchover: {distribution: lognormal, mean: 0.5, scv: 0.3}
  discipline: {type: e-limited, limit: 15}
queues:
  - {name: white, arrival_rate: 0.3, service: {distribution: gamma, mean: 0.8, scv: 0.4}}
  - {name: grey, arrival_rate: 0.2, service: {distribution: gamma, mean: 1, scv: 0.4}}
  - {name: blue, arrival_rate: 0.1, service: {distribution: gamma, mean: 1.5, scv: 0.4}}
  - {name: red, arrival_rate: 0.05, service: {distribution: gamma, mean: 2, scv: 0.4}}
  - {name: black, arrival_rate: 0.03, service: {distribution: gamma, mean: 2.5, scv: 0.4}}
