{{/* Short enough to take a suffix and still be a valid name. */}}
{{- define "cellgauge.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-cellgauge" .Release.Name) (contains "cellgauge" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 50 | trimSuffix "-" -}}
{{- end }}

{{- define "cellgauge.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "cellgauge.releaseLabels" -}}
app.kubernetes.io/name: cellgauge
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The component keeps the chart's test pod out of the Service and the disruption budget. */}}
{{- define "cellgauge.selectorLabels" -}}
{{ include "cellgauge.releaseLabels" . }}
app.kubernetes.io/component: service
{{- end }}

{{- define "cellgauge.testLabels" -}}
{{ include "cellgauge.releaseLabels" . }}
app.kubernetes.io/component: test
{{- end }}

{{- define "cellgauge.labels" -}}
{{ include "cellgauge.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes `root`, and optionally a `suffix` or a whole `name`, a `namespace`, `labels` and `annotations`. */}}
{{- define "cellgauge.metadata" -}}
name: {{ .name | default (print (include "cellgauge.fullname" .root) (.suffix | default "")) | quote }}
namespace: {{ .namespace | default .root.Release.Namespace | quote }}
labels:
  {{- merge (include "cellgauge.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 2 }}
{{- with .annotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* Each topic's name by its role, as the service works it out. */}}
{{- define "cellgauge.topics" -}}
{{- range list "measurements" "soc" "parameters" "alerts" "dead-letters" "state" }}
{{- $renamed := get $.Values.settings (printf "%s_topic" (replace "-" "_" .)) }}
{{ . }}: {{ $renamed | default (printf "%s.%s" $.Values.settings.app_id .) | quote }}
{{- end }}
{{- end }}
