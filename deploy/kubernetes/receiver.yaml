apiVersion: apps/v1
kind: Deployment
metadata:
  name: receiver
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels: { app.kubernetes.io/name: barc }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  # Time for Envoy to find a new replica before an old one drains.
  minReadySeconds: 10
  template:
    metadata:
      labels: { app.kubernetes.io/name: barc }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: barc }
      containers:
        - name: receiver
          image: barc
          env:
            - { name: BARC_TOKEN_FILE, value: /etc/barc/token }
            # Three quarters of the memory limit.
            - { name: BARC_MAX_MEMORY, value: 768MiB }
            # Streams go on while Envoy learns that the replica is leaving.
            - { name: BARC_DRAIN_DELAY, value: 3s }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: metrics, containerPort: 9464 }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            timeoutSeconds: 5
          # No CPU limit: throttling would add latency to every session.
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: token, mountPath: /etc/barc, readOnly: true }
      volumes:
        - name: token
          secret: { secretName: barc-token }
---
# Headless, so that the name gives Envoy each replica's address.
apiVersion: v1
kind: Service
metadata:
  name: receiver
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: barc }
  ports:
    - { name: grpc, port: 50051 }
    - { name: metrics, port: 9464 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: receiver
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: barc }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: receiver
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: receiver }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 60 }
  behavior:
    # Each replica that leaves makes its sessions acquire again elsewhere.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - { type: Pods, value: 1, periodSeconds: 120 }
