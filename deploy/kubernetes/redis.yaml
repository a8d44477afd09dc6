apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fevm-gateway-redis
spec:
  serviceName: fevm-gateway-redis
  selector:
    matchLabels: { app.kubernetes.io/name: fevm-gateway-redis }
  template:
    metadata:
      labels: { app.kubernetes.io/name: fevm-gateway-redis }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: redis
          image: redis:7.4-alpine
          # This policy evicts the cache and spares the history that `fevm-gateway index` has filled.
          args: [--maxmemory, 1gb, --maxmemory-policy, volatile-lru, --appendonly, "yes"]
          ports:
            - { name: redis, containerPort: 6379 }
          livenessProbe:
            tcpSocket: { port: redis }
          readinessProbe:
            exec: { command: [redis-cli, -e, ping] }
          resources:
            requests: { cpu: 100m, memory: 1280Mi }
            limits: { cpu: "1", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: fevm-gateway-redis
spec:
  selector: { app.kubernetes.io/name: fevm-gateway-redis }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
# This Redis has no password, so only the gateway may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fevm-gateway-redis
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: fevm-gateway-redis }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: fevm-gateway }
