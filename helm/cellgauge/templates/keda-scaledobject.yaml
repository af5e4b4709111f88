{{- if .Values.keda.enabled }}
{{- $kafka := .Values.kafka }}
{{- if gt (int .Values.keda.minReplicas) (int .Values.keda.maxReplicas) }}
{{- fail "keda.minReplicas must not be above keda.maxReplicas." }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "cellgauge.metadata" (dict "root" .) | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "cellgauge.fullname" . | quote }}
  minReplicaCount: {{ .Values.keda.minReplicas }}
  maxReplicaCount: {{ .Values.keda.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Every change of size is a handover, so shrink slowly.
        scaleDown:
          stabilizationWindowSeconds: 900
          policies: [{type: Pods, value: 1, periodSeconds: 300}]
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: {{ nospace $kafka.bootstrapServers | quote }}
        consumerGroup: {{ quote .Values.settings.app_id }}
        topic: {{ (include "cellgauge.topics" . | fromYaml).measurements | quote }}
        lagThreshold: {{ int .Values.keda.lagThreshold | quote }}
        offsetResetPolicy: earliest
        version: 2.1.0  # of the protocol: the oldest that Kafka 4 speaks
        {{- if $kafka.tls.enabled }}
        tls: enable
        {{- end }}
        {{- if $kafka.sasl.enabled }}
        sasl: {{ get (dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512") $kafka.sasl.mechanism }}
        {{- end }}
      {{- if include "cellgauge.secretFiles" . }}
      authenticationRef:
        name: {{ include "cellgauge.fullname" . | quote }}
      {{- end }}
{{- end }}
