# Three products made to stock on one line: how much stock meets 95% of the orders at once?
# Each order takes one pallet from stock, and has one more made. The figures are made up.
name: Filling line
time_unit: h
defaults:
  service: {distribution: gamma, mean: 1 h, scv: 0.5}
  switchover: 2 h
  discipline: exhaustive
  base_stock: 4
queues:
  - {name: cola, arrival_rate: 0.3}
  - {name: lemon, arrival_rate: 0.2}
  - {name: tonic, arrival_rate: 0.1}
