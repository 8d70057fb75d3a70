# For `dagster dev` in this checkout. `warranty ui` writes its own, under warehouse/dagster/.
telemetry:
  enabled: false
nux:
  enabled: false
