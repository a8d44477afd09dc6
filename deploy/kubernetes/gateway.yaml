apiVersion: apps/v1
kind: Deployment
metadata:
  name: fevm-gateway
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: fevm-gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/name: fevm-gateway }
      annotations:
        # With API keys on, Prometheus needs one as a bearer token.
        prometheus.io/scrape: "true"
        prometheus.io/port: "8545"
    spec:
      # Else this Service would set FEVM_GATEWAY_PORT to tcp://…, and Redis's would add more of the kind.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The pause before stopping, and then the 25 s that requests get to finish.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: fevm-gateway }
      containers:
        - name: gateway
          image: fevm-gateway
          envFrom:
            - configMapRef: { name: fevm-gateway }
            - secretRef: { name: fevm-gateway, optional: true }
          ports:
            - { name: http, containerPort: 8545 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Traffic keeps coming until every proxy has heard that the pod is leaving.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 500m, memory: 768Mi }
            limits: { cpu: "2", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: fevm-gateway
spec:
  selector: { app.kubernetes.io/name: fevm-gateway }
  ports:
    - { name: http, port: 8545, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fevm-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: fevm-gateway }
