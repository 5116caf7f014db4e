# The job's folder: snapshots, read positions and checkpoints. The command and every Flink pod mount it, so its
# storage class must offer ReadWriteMany, with file locks and atomic renames (NFS 4 and CephFS do).
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rackloc-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 20Gi
