# Twelve devices on a serial line, one message a poll.
time_unit: ms
defaults:
  switchover: 4
  discipline: 1-limited
queues:
  - name: meter
    count: 8
    arrival_rate: 1/s
    service: {distribution: uniform, low: 25, high: 45}
  - name: drive
    count: 4
    arrival_rate: 2/s
    service: 28
