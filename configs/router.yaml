# A router's fair queueing: which quanta keep calls quick while a backup fills the link?
# Deficit round robin on a 10 Mbit/s uplink. The traffic is made up.
name: Uplink
time_unit: ms
bit_rate: 10 Mbit/s
skip_empty: true
defaults:
  discipline: {type: deficit, quantum: 1500 bytes}
queues:
  - name: voice
    interarrival: 20 ms
    batch: 10  # calls, whose packets may all come at once
    service: 200 bytes
  - name: web
    arrival_rate: 400/s
    service:
      distribution: discrete
      values: [64 bytes, 576 bytes, 1500 bytes]
      probabilities: [0.5, 0.2, 0.3]
  - name: backup
    saturated: true
    service: 1500 bytes
