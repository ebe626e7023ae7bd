"""What a client may ask of a service."""

CLIENTS = 64  # connections at a time
REQUEST_SECONDS = 10.0  # to send the headers, and again for the body
CONNECTION_SECONDS = 120.0
BODY_BYTES = 2**20
PLAN_ROWS = 10_000
PLAN_STEPS = 20_000  # of the model
FORECASTS = 4  # of which one runs, and the others wait
