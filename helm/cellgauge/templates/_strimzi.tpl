{{/* As cellgauge.metadata, for a resource that Strimzi's operators must find. */}}
{{- define "cellgauge.strimziMetadata" -}}
{{- $strimzi := .root.Values.strimzi -}}
{{- $labels := dict "strimzi.io/cluster" (required "Set strimzi.cluster to the name of your Kafka resource." $strimzi.cluster) -}}
{{- include "cellgauge.metadata" (set (set . "namespace" $strimzi.namespace) "labels" $labels) -}}
{{- end }}
