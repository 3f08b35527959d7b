"""Tables as people save them: one reader for measured times, traces and queues."""
