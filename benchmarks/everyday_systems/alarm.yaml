# A queue that is thousands of times lighter than its neighbours.
time_unit: ms
defaults:
  switchover: 4
  discipline: 1-limited
queues:
  - name: alarm
    arrival_rate: 1/h
    service: 15
  - name: meter
    count: 6
    arrival_rate: 2/s
    service: {distribution: uniform, low: 25, high: 45}
