{{- $secretFiles := include "cellgauge.secretFiles" . | fromYamlArray }}
{{- if and .Values.keda.enabled $secretFiles }}
{{- $sasl := .Values.kafka.sasl }}
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  {{- include "cellgauge.metadata" (dict "root" .) | nindent 2 }}
spec:
  secretTargetRef:
    {{- range $secretFiles }}
    - {parameter: {{ .keda }}, name: {{ quote .secret }}, key: {{ quote .key }}}
    {{- end }}
    {{- if and $sasl.enabled $sasl.username }}
    - {parameter: username, name: {{ include "cellgauge.fullname" . }}-username, key: username}
    {{- else if $sasl.enabled }}
    - {parameter: username, name: {{ quote $sasl.secret }}, key: {{ quote $sasl.usernameKey }}}
    {{- end }}
{{- end }}
