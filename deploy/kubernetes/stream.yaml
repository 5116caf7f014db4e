# Submits the job and watches it. If the cluster loses the job, the command ends and Kubernetes starts it again,
# and the new job carries on from the snapshots in /data/job.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rackloc-stream
spec:
  replicas: 1
  strategy:
    type: Recreate  # two jobs cannot share the folder
  selector:
    matchLabels: {app: rackloc-stream}
  template:
    metadata:
      labels: {app: rackloc-stream}
    spec:
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 9999}
      terminationGracePeriodSeconds: 90  # on SIGTERM the command cancels its Flink job, and waits for that
      shareProcessNamespace: true  # so that the pod's first process reaps the job server's children
      containers:
        - name: stream
          image: rackloc:0.1.0
          command:
            - rackloc
            - stream
            - --bootstrap-servers=kafka:9093
            - --kafka-config=/etc/rackloc/kafka/kafka.toml
            - --references=/etc/rackloc/site/references.csv
            - --out=/data/job
            - --runner=FlinkRunner
            - --flink_master=rackloc-flink-rest:8081
            - --parallelism=2
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: kafka, mountPath: /etc/rackloc/kafka, readOnly: true}
            - {name: site, mountPath: /etc/rackloc/site, readOnly: true}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: rackloc-data}
        - name: kafka
          secret: {secretName: rackloc-kafka}
        - name: site
          configMap: {name: rackloc-site}
