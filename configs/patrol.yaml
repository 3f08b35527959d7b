# An operator who walks round twelve looms, each of which waits for repair when it stops.
# A machine is a queue of capacity 1; so is a device that holds one message until it is polled.
name: Weaving shed
time_unit: min
queues:
  - name: loom
    count: 12
    capacity: 1
    arrival_rate: 1.5/h   # stops, while it runs; the loss probability is the share of time stopped
    service: 2
    switchover: 15 s
    discipline: 1-limited
