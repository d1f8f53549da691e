# A patch for the StatefulSet, which lets its daemons borrow from the scheduler of scheduler.yaml.
spec:
  template:
    spec:
      securityContext:
        # The runtime's default profile forbids the system call bpf.
        seccompProfile:
          type: Unconfined
      containers:
        - name: egangd
          volumeMounts:
            - name: scheduler
              mountPath: /run/egang
              readOnly: true
      volumes:
        - name: scheduler
          hostPath:
            path: /run/egang
            type: DirectoryOrCreate
