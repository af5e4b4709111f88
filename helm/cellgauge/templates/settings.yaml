apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "cellgauge.metadata" (dict "root" .) | nindent 2 }}
data:
  settings.toml: |
    {{- include "cellgauge.settings" . | trim | nindent 4 }}
