# Replicas of the daemon behind a Service. docs/containers.md explains the choices.
apiVersion: v1
kind: Service
metadata:
  name: egang
spec:
  selector:
    app.kubernetes.io/name: egangd
  ports:
    - name: http
      port: 11434
      targetPort: http
  # Each replica has its own prefix cache.
  sessionAffinity: ClientIP
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: egangd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: egangd
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: egangd
spec:
  replicas: 2
  serviceName: egang
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: egangd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: egangd
    spec:
      automountServiceAccountToken: false
      # They would set variables such as EGANG_PORT.
      enableServiceLinks: false
      # The pause before the signal, then --drain, and a margin.
      terminationGracePeriodSeconds: 135
      securityContext:
        runAsNonRoot: true
        runAsUser: 11434
        runAsGroup: 11434
        fsGroup: 11434
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: egangd
      containers:
        - name: egangd
          image: elastic-gang
          args:
            - --listen=0.0.0.0:11434
            - --drain=120
            - --model=hf:HuggingFaceTB/SmolLM2-1.7B-Instruct:Q4_K_M
          env:
            - name: EGANG_API_KEY
              valueFrom:
                secretKeyRef:
                  name: egang
                  key: api-key
          ports:
            - name: http
              containerPort: 11434
          resources:
            requests:
              cpu: "2"
              memory: 4Gi
            limits:
              cpu: "4"
              memory: 4Gi
          # The first start downloads the model, and has half an hour for that.
          startupProbe:
            httpGet:
              path: /health
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 360
          readinessProbe:
            httpGet:
              path: /health
              port: http
            periodSeconds: 5
            timeoutSeconds: 3
          # Unlike /health, this still succeeds while the daemon drains.
          livenessProbe:
            httpGet:
              path: /
              port: http
            periodSeconds: 20
            timeoutSeconds: 10
          lifecycle:
            # The Service needs a moment to stop sending requests here.
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: models
              mountPath: /models
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir:
            sizeLimit: 16Mi
  volumeClaimTemplates:
    - metadata:
        name: models
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 20Gi
