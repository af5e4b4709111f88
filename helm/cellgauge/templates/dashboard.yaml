{{- with .Values.dashboard }}{{ if .enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "cellgauge.metadata" (merge (dict "root" $ "suffix" "-dashboard") .) | nindent 2 }}
data:
  cellgauge.json: |
    {{- $.Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}{{ end }}
