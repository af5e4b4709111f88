{{- if .Values.networkPolicy.enabled }}
{{- $ports := list }}
{{- range splitList "," .Values.kafka.bootstrapServers | compact }}
{{- $ports = append $ports (regexFind ":[0-9]+$" (trim .) | trimPrefix ":" | default "9092") }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "cellgauge.metadata" (dict "root" .) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "cellgauge.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: http, protocol: TCP}]
      from:
        - podSelector:
            matchLabels:
              {{- include "cellgauge.testLabels" . | nindent 14 }}
        {{- with .Values.networkPolicy.scrapers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - ports:
        {{- range .Values.networkPolicy.brokerPorts | default $ports | uniq }}
        - {port: {{ int . }}, protocol: TCP}
        {{- end }}
      {{- with .Values.networkPolicy.brokers }}
      to:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
