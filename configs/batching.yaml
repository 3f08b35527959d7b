# A GPU server that batches requests: how large a batch, and how long to wait for it to fill?
# A pass through the model has a fixed part and a part for each request. The times are made up.
name: Model server
time_unit: ms
queues:
  - name: model
    arrival_rate: 150/s
    service: 19 ms
    bulk_service: {max: 4, per_customer: 1.5 ms}
    discipline: exhaustive
