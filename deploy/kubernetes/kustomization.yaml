# Needs the Flink Kubernetes operator and a Kafka cluster. docs/guide/11-deploy.md lists what to edit.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - volume.yaml
  - flink.yaml
  - stream.yaml
  - bridge.yaml
  - serve.yaml
configMapGenerator:
  - name: rackloc-site
    files:
      - references.csv
