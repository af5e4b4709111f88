{{- /* KEDA takes a user name only by reference, and the Secret that Strimzi writes has none. */}}
{{- if and .Values.keda.enabled .Values.kafka.sasl.enabled .Values.kafka.sasl.username }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "cellgauge.metadata" (dict "root" . "suffix" "-username") | nindent 2 }}
stringData:
  username: {{ quote .Values.kafka.sasl.username }}
{{- end }}
