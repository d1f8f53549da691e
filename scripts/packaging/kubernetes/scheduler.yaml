# Optional. It replaces the CPU scheduler of each node that has the label, for all of its pods.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: scx-egang
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: scx-egang
  template:
    metadata:
      labels:
        app.kubernetes.io/name: scx-egang
    spec:
      automountServiceAccountToken: false
      nodeSelector:
        elastic-gang/scheduler: "true"
      containers:
        - name: scx-egang
          image: elastic-gang
          command: [scx_egang, --group, egang]
          resources:
            requests:
              cpu: 10m
              memory: 64Mi
            limits:
              memory: 512Mi
          securityContext:
            privileged: true
            runAsUser: 0
            readOnlyRootFilesystem: true
          volumeMounts:
            - name: scheduler
              mountPath: /run/egang
      volumes:
        - name: scheduler
          hostPath:
            path: /run/egang
            type: DirectoryOrCreate
