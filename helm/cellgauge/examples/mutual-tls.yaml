# A Kafka outside the cluster that asks for a client certificate, and a cell model of your own:
#   kubectl create secret tls kafka-client --cert client.crt --key client.key
#   kubectl create secret generic kafka-ca --from-file ca.crt
#   kubectl create configmap cell-models --from-file my-cell.json
kafka:
  bootstrapServers: kafka-1.example.com:9093,kafka-2.example.com:9093
  tls:
    enabled: true
    ca: {secret: kafka-ca}
    client: {secret: kafka-client}

models:
  configMap: cell-models
settings:
  model: my-cell.json

replicaCount: 2
nodeSelector: {kubernetes.io/os: linux}
