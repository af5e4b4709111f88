{{- with .Values.models.inline }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "cellgauge.metadata" (dict "root" $ "suffix" "-models") | nindent 2 }}
data:
  {{- range $name, $model := . }}
  {{ trimSuffix ".json" $name }}.json: {{ ternary $model (toJson $model) (kindIs "string" $model) | toJson }}
  {{- end }}
{{- end }}
