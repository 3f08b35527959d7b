# A Bluetooth piconet: a visit table and limited service, answered by simulation.
# The central device polls the headset twice a round. A poll and its reply take two slots.
name: Bluetooth piconet
time_unit: ms
order: [headset, keyboard, headset, phone]
defaults:
  switchover: 1.25
queues:
  - name: headset
    interarrival: 20
    service: 2.5
    discipline: 1-limited
  - name: keyboard
    arrival_rate: 10/s
    service: 0.625
    discipline: 1-limited
  - name: phone
    arrival_rate: 20/s
    batch: {distribution: geometric, mean: 4}
    service: {distribution: empirical, samples: [1.25, 2.5, 3.75, 3.75]}
    discipline: {type: e-limited, limit: 3}
