{{- $name := include "cellgauge.fullname" . }}
{{- $secretFiles := include "cellgauge.secretFiles" . | fromYamlArray }}
{{- $hasModels := or .Values.models.inline .Values.models.configMap }}
{{- $selector := include "cellgauge.selectorLabels" . | fromYaml }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "cellgauge.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "cellgauge.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        checksum/config: {{ print (include "cellgauge.settings" .) (toJson .Values.models.inline) | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "cellgauge.podBasics" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ addf .Values.settings.stop_timeout_s 10 | ceil | int }}
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      {{- with .Values.affinity }}
      affinity:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- range . }}
        - {{ ternary . (merge (dict "labelSelector" (dict "matchLabels" $selector)) .) (hasKey . "labelSelector") | toJson }}
        {{- end }}
      {{- end }}
      containers:
        - name: cellgauge
          {{- include "cellgauge.containerBasics" . | nindent 10 }}
          args: [serve]
          {{- if $hasModels }}
          workingDir: /etc/cellgauge/models
          {{- end }}
          env:
            - {name: CELLGAUGE_CONFIG, value: /etc/cellgauge/settings/settings.toml}
            {{- /* The image sets this variable, and a variable outranks the file. */}}
            - {name: CELLGAUGE_HTTP_HOST, value: {{ .Values.settings.http_host | default "0.0.0.0" | quote }}}
            {{- with .Values.kafka.sasl }}{{ if and .enabled (not .username) }}
            - name: CELLGAUGE_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: {{ quote .secret }}, key: {{ quote .usernameKey }}}
            {{- end }}{{ end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8000}
          {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            httpGet: {path: {{ $path }}, port: http}
            {{- get $.Values.probes $probe | toYaml | nindent 12 }}
          {{- end }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: settings, mountPath: /etc/cellgauge/settings, readOnly: true}
            {{- if $hasModels }}
            - {name: models, mountPath: /etc/cellgauge/models, readOnly: true}
            {{- end }}
            {{- if $secretFiles }}
            - {name: secrets, mountPath: /etc/cellgauge/secrets, readOnly: true}
            {{- end }}
      volumes:
        # Compiled kernels. In memory, so that a power cut cannot leave half a file.
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 64Mi}
        - name: settings
          configMap: {name: {{ quote $name }}}
        {{- if $hasModels }}
        - name: models
          projected:
            sources:
              {{- if .Values.models.inline }}
              - configMap: {name: {{ $name }}-models}
              {{- end }}
              {{- with .Values.models.configMap }}
              - configMap: {name: {{ quote . }}}
              {{- end }}
        {{- end }}
        {{- with $secretFiles }}
        - name: secrets
          projected:
            defaultMode: 288  # r--r-----
            sources:
              {{- range . }}
              - secret:
                  name: {{ quote .secret }}
                  items: [{key: {{ quote .key }}, path: {{ .setting }}}]
              {{- end }}
        {{- end }}
