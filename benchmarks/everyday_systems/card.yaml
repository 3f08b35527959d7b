# Four receive rings under one core: large buffers, constant times and a far tail.
time_unit: us
defaults:
  service: 80 ns
  switchover: 30 ns
  capacity: 512
  discipline: {type: g-limited, limit: 32}
queues:
  - name: hot
    arrival_rate: 5
  - name: ring
    count: 3
    arrival_rate: 1.6
