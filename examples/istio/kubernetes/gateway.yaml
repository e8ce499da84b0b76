# An ingress gateway of three Nuncio pods. See docs/istio.md.
apiVersion: v1
kind: ServiceAccount
metadata: { name: nuncio-gateway }
---
# istiod gives a gateway the certificate of a `credentialName` only if its account may read Secrets.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: nuncio-gateway }
rules:
  - { apiGroups: [""], resources: [secrets], verbs: [get, list, watch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: nuncio-gateway }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: nuncio-gateway }
subjects:
  - { kind: ServiceAccount, name: nuncio-gateway }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: nuncio-gateway }
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app: nuncio-gateway }
  template:
    metadata:
      labels:
        app: nuncio-gateway
        version: v1
        sidecar.istio.io/inject: "true"
      annotations:
        # Istio's injector adds pilot-agent's arguments, environment and volumes to the container named istio-proxy.
        inject.istio.io/templates: gateway
        proxy.istio.io/config: |
          concurrency: 1
          terminationDrainDuration: 25s
    spec:
      serviceAccountName: nuncio-gateway
      # More than the preStop sleep plus terminationDrainDuration.
      terminationGracePeriodSeconds: 40
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: nuncio-gateway }
      containers:
        - name: istio-proxy
          image: nuncio-istio
          ports:
            - { name: http, containerPort: 8080 }
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          # Port 15021 is a listener of Nuncio's that forwards to pilot-agent, so an answer needs both.
          startupProbe:
            httpGet: { path: /healthz/ready, port: 15021 }
            periodSeconds: 1
            timeoutSeconds: 3
            failureThreshold: 300
          readinessProbe:
            httpGet: { path: /healthz/ready, port: 15021 }
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe:
            httpGet: { path: /healthz/ready, port: 15021 }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # Keeps serving while load balancers learn that the pod is going.
            preStop:
              exec: { command: [sleep, "10"] }
---
apiVersion: v1
kind: Service
metadata: { name: nuncio-gateway }
spec:
  type: LoadBalancer
  selector: { app: nuncio-gateway }
  ports:
    - { name: http, port: 80, targetPort: 8080 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: nuncio-gateway }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: nuncio-gateway }
