apiVersion: apps/v1
kind: Deployment
metadata:
  name: envoy
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: barc-envoy }
  template:
    metadata:
      labels: { app.kubernetes.io/name: barc-envoy }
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
            matchLabels: { app.kubernetes.io/name: barc-envoy }
      containers:
        - name: envoy
          image: envoyproxy/envoy:distroless-v1.40.0
          args: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart, --concurrency, "2"]
          ports:
            - { name: grpc, containerPort: 50051 }
          # A receiver answers this one, so it covers the whole path.
          readinessProbe:
            grpc: { port: 50051 }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            tcpSocket: { port: grpc }
            initialDelaySeconds: 20
          # Envoy exits at once on SIGTERM. This lets the Service stop sending it new connections first.
          lifecycle:
            preStop: { sleep: { seconds: 15 } }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/envoy, readOnly: true }
      volumes:
        - name: config
          configMap: { name: envoy }
---
# What clients connect to.
apiVersion: v1
kind: Service
metadata:
  name: barc
spec:
  selector: { app.kubernetes.io/name: barc-envoy }
  ports:
    - { name: grpc, port: 50051, appProtocol: kubernetes.io/h2c }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: envoy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: barc-envoy }
